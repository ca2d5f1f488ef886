import { test } from "vitest";
import { installedExample, succeed } from "./support/packed.js";

test.each(["nestjs", "fastify", "commonjs-jest"])(
  "examples/%s passes its tests with the packed package",
  { timeout: 900_000 },
  async (name) => {
    await succeed(await installedExample(name), "npm", "test");
  },
);

import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { NestFactory } from "@nestjs/core";
import { Accounts, AppModule, Mailer } from "./app.js";

test("signing up has the job send a mail through the injected mailer", { timeout: 60_000 }, async (t) => {
  const app = await NestFactory.createApplicationContext(AppModule);
  t.after(() => app.close());
  await app.get(Accounts).signUp("ada@example.com");
  const { sent } = app.get(Mailer);
  while (sent.length === 0) await sleep(10, null, { signal: t.signal });
  assert.deepEqual(sent, ["ada@example.com"]);
});

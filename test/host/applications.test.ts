import { readFileSync, symlinkSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { build } from "esbuild";
import pino from "pino";
import { describe, expect, onTestFinished, test } from "vitest";
import { BackgroundJob, createHost, defineJob } from "../../src/index.js";
import { sleep } from "../../src/testing/index.js";
import { report } from "../config/load.js";
import { hostWith, job, jobFile, logOf } from "../support/jobs.js";
import { cli, eventually, folder, launch, repository, worker, write } from "../support/processes.js";

const silent = { error() {}, warn() {}, info() {}, debug() {} };

async function embedded(options) {
  const host = createHost({ root: folder(), logger: silent, ...options });
  onTestFinished(() => host.stop());
  await host.start();
  return host;
}

/** A project in which `jobhost` is this repository. */
function project(files) {
  const root = folder({ "node_modules/.keep": "", ...files });
  symlinkSync(repository, join(root, "node_modules/jobhost"));
  return root;
}

async function output(root, ...args) {
  const program = launch(process.execPath, args, { cwd: root });
  expect(await program.ended, program.stdout + program.stderr).toBe(0);
  return program.stdout;
}

describe("a host in code", () => {
  test("needs no file for jobs of defineJob, which fall back on their key, Default and manual", async () => {
    const seen = [];
    const mail = defineJob("Mail", ({ data }) => seen.push(data.to));
    const { scheduler } = await embedded({ jobs: [mail] });
    await scheduler.run(mail, { data: { to: "a" } });
    await eventually(() => seen.length > 0);
    expect(seen).toEqual(["a"]);
    expect(await scheduler.job("mail")).toMatchObject({
      name: "Mail",
      namespace: "Default",
      triggers: [{ schedule: "manual" }],
    });
  });

  test("a class still needs settings", async () => {
    await expect(embedded({ jobs: [job("A")] })).rejects.toThrow("There is no settings file here");
  });

  test("the settings option lies under a file, and both over defineJob's own", async () => {
    const tick = defineJob("Tick", { Schedule: "1h", Priority: 1, Timeout: "1s" }, () => undefined);
    const root = folder({ "appsettings.json": { JobScheduler: { Jobs: { Tick: { Priority: 3 } } } } });
    const Jobs = { Tick: { Priority: 2, Timeout: "2s" } };
    for (const settings of [{ Jobs }, { JobScheduler: { Jobs } }]) {
      const host = await embedded({ root, jobs: [tick], settings });
      expect(host.settings.Jobs.Tick).toMatchObject({ Schedule: "1h", Priority: 3, Timeout: 2000 });
    }
  });

  test("isolation is refused for a job that no file exports", async () => {
    const jobs = [defineJob("A", { Isolation: "Process" }, () => undefined)];
    await expect(embedded({ jobs })).rejects.toThrow("must load the class from a file");
  });

  test("an unknown option is warned of, with the nearest name", async () => {
    const host = await hostWith([job("A")], { A: "1h" }, { afterJobFailAsync() {} });
    expect(logOf(host, "warn")).toBe("Unknown option afterJobFailAsync. Did you mean afterJobFail?");
  });

  test.each(["None", "Process"])(
    "config.reload() gives a job the new values, under Isolation: %s",
    async (Isolation) => {
      const body = `writeFileSync("appsettings.Production.json", '{ "Colour": "new" }');
      const before = context.config.get("Colour");
      console.log([before, (await context.config.reload()).ok, context.config.get("Colour")].join());`;
      const root = folder({
        ...report({ Isolation }),
        "jobs/report.js": jobFile("Report", body, 'import { writeFileSync } from "node:fs";'),
      });
      expect((await cli(root, ["run", "Report"])).stdout).toContain(",true,new");
    },
  );

  test("resumeAll lifts every pause", async () => {
    const { scheduler } = await hostWith([job("A")], { A: "1h" });
    for (const target of [{}, { key: "A" }, { key: "A", trigger: "default" }, { namespace: "Tests" }])
      await scheduler.pause(target);
    await scheduler.resumeAll();
    expect((await scheduler.status()).pauses).toEqual([]);
  });

  test("one instance serves overlapping runs, and each line has its own run's id", async () => {
    class Shared extends BackgroundJob {
      static key = "Shared";
      async execute(context) {
        await sleep(context, "1s");
        this.logger.info(context.runId);
      }
    }
    const instance = new Shared();
    const host = await hostWith(
      [Shared],
      { Shared: { Schedule: "manual", Overlap: "Allow" } },
      { activate: () => instance },
    );
    const ids = [(await host.scheduler.run(Shared)).id, (await host.scheduler.run(Shared)).id];
    await host.advance("2s");
    expect(host.runs().map((run) => run.log.map(({ message }) => message))).toEqual(ids.map((id) => [id]));
  });

  test("a body that the server's framework has read is an error, and pauses nothing", async () => {
    const host = await embedded({ jobs: [defineJob("A", () => undefined)] });
    const admin = host.adminHandler();
    const server = createServer((request, response) => text(request).then(() => admin.node(request, response)));
    onTestFinished(() => void server.close());
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    const url = `http://127.0.0.1:${server.address().port}/api/pause`;
    for (const body of ['{"key":"A"}', new Blob(['{"key":"A"}']).stream()]) {
      const response = await fetch(url, { method: "POST", body, duplex: "half" });
      expect([response.status, (await response.json()).detail]).toEqual([
        400,
        expect.stringContaining("declares a body"),
      ]);
    }
    expect((await host.scheduler.status()).pauses).toEqual([]);
  });
});

describe("a job's fields", () => {
  const body = 'context.logger.info("charged", { orderId: 7, token: "hunter22", job: "mine" });';
  const fields = { job: "Report", runId: expect.any(String), orderId: 7, token: "***", details: { job: "mine" } };

  test("reach pino", async () => {
    const lines = [];
    const logger = pino({}, { write: (line) => lines.push(JSON.parse(line)) });
    const host = await hostWith([job("Report", new Function("context", body))], { Report: "1h" }, { logger });
    await host.advance("1h");
    expect(lines.find(({ msg }) => msg === "charged")).toMatchObject(fields);
  });

  test.each(["None", "Process"])("stay fields in Json and are text in Text, under Isolation: %s", async (Isolation) => {
    const root = folder({ ...report({ Isolation }), "jobs/report.js": jobFile("Report", body) });
    const { stdout } = await cli(root, ["run", "Report"], { Logging__Format: "Json" });
    expect(JSON.parse(stdout.split("\n")[0])).toMatchObject({ message: "charged", ...fields });
    expect((await cli(root, ["run", "Report"])).stdout).toContain("charged { orderId: 7, token: '***', job: 'mine' }");
  });
});

describe("job files", () => {
  const entity = `import ${JSON.stringify(join(repository, "node_modules/reflect-metadata/Reflect.js"))};
    const Column = (): PropertyDecorator => () => {};
    export class User { @Column() name!: string; @Column() age = 3; }`;
  const shows =
    'console.log(Reflect.getMetadata("design:type", User.prototype, "name").name, Object.keys(new User()).join())';

  test.each([
    ["ES2020", "String age"],
    ["ES2022", "String name,age"],
  ])("load an entity as tsc would for %s, through tsconfig's paths", async (target, expected) => {
    const root = folder({
      ...report(),
      "tsconfig.json": {
        compilerOptions: {
          target,
          experimentalDecorators: true,
          emitDecoratorMetadata: true,
          paths: { "@app/*": ["./src/*"] },
        },
      },
      "src/user.ts": entity,
      "jobs/report.ts": jobFile("Report", shows, 'import { User } from "@app/user";'),
    });
    const { stdout, stderr } = await cli(root, ["run", "Report"]);
    expect(stdout + stderr).toContain(`${expected}\n`);
  });

  test("load where tsconfig.json extends a package that is not installed", async () => {
    const root = folder({
      ...report(),
      "tsconfig.json": { extends: "@tsconfig/gone" },
      "jobs/report.ts": jobFile("Report"),
    });
    expect((await cli(root, ["run", "Report"])).code).toBe(0);
  });

  test.each(["export const a = ;", 'throw new Error("no");'])(
    "name the imported file that holds %s",
    async (source) => {
      const root = folder({
        ...report(),
        "src/a.ts": `\n${source}`,
        "jobs/report.ts": jobFile("Report", "", 'import "../src/a.js";'),
      });
      expect((await cli(root, ["validate"])).stderr).toMatch(
        /src\/a\.ts:2:\d+\n {2}This file, which jobs\/report\.ts imports/,
      );
    },
  );

  test("a folder that does not exist is named", async () => {
    const root = folder(report({}, { JobsPath: "src/jbos" }));
    expect((await cli(root, ["validate"])).stderr).toContain(`There is no folder ${join(root, "src/jbos")}.`);
  });

  test.each(["module", "commonjs"])(
    "share a module with a program under tsx, in a package of type %s",
    async (type) => {
      const root = project({
        ...report({ RunImmediately: true }),
        "package.json": { type },
        "pool.ts": 'console.log("pool made"); export const pool: object = {};',
        "jobs/report.ts": jobFile("Report", "void pool;", 'import { pool } from "../pool.js";'),
        "main.ts": `import { createHost } from "jobhost"; import { pool } from "./pool.js";
        const host = createHost({ services: pool, afterJobSuccess: () => void host.stop() }); void host.run();`,
      });
      const printed = await output(root, join(repository, "node_modules/tsx/dist/cli.mjs"), "main.ts");
      expect(printed.match(/pool made|Succeeded/g)).toEqual(["pool made", "Succeeded"]);
    },
  );
});

test("import and require give one copy of each class", async () => {
  const root = project({
    "main.mjs": `import { createRequire } from "node:module"; import { SchedulerError } from "jobhost";
      console.log(SchedulerError === createRequire(import.meta.url)("jobhost").SchedulerError);`,
  });
  expect(await output(root, "main.mjs")).toBe("true\n");
});

test.each([
  ["cjs", ""],
  ["esm", 'import { createRequire as ownRequire } from "node:module"; const require = ownRequire(import.meta.url);'],
])("a bundle in the format %s runs, dashboard included, with only SQLite's driver beside it", async (format, js) => {
  const source = project({
    "main.js": `import { createHost, defineJob } from "jobhost";
      const tick = defineJob("Tick", { Schedule: "*/5 * * * *", RunImmediately: true }, async () => {
        for (const path of ["", "api/openapi.json"])
          console.log((await admin.fetch(new Request("http://localhost/" + path, { headers: { authorization: "Bearer a-token" } }))).status);
        void host.stop();
      });
      const settings = { Store: "Sqlite", DisplayTimeZoneId: "W. Europe Standard Time", Admin: { Token: "a-token" } };
      const host = createHost({ jobs: [tick], settings });
      const admin = host.adminHandler();
      void host.run();`,
  });
  const root = folder({ "node_modules/.keep": "" });
  symlinkSync(join(repository, "node_modules/@photostructure"), join(root, "node_modules/@photostructure"));
  const outfile = join(root, format === "esm" ? "bundle.mjs" : "bundle.cjs");
  const entryPoints = [join(source, "main.js")];
  await build({
    entryPoints,
    outfile,
    format,
    banner: { js },
    bundle: true,
    platform: "node",
    external: ["@photostructure/sqlite"],
    logLevel: "silent",
  });
  expect(await output(root, outfile)).toMatch(/^200\n200\n.*Succeeded/ms);
});

test("--watch lets a run finish, starts the changed job, and outlasts a broken file", async () => {
  const version = (name) =>
    jobFile("Report", `console.log("${name} begins"); await new Promise((done) => setTimeout(done, 500));`);
  const root = folder({ ...report({ RunImmediately: true }), "jobs/report.js": version("first") });
  const watching = worker(root, ["--watch"]);
  await watching.logged("first begins");
  write(root, { "jobs/report.js": "export class {" });
  await eventually(() => watching.stderr.includes("starts again when a file changes"));
  write(root, { "jobs/report.js": version("second") });
  await watching.logged("second begins");
  expect(await watching.stop()).toBe(0);
  expect(watching.stdout.match(/\w+ begins|Succeeded|Stopped/g).join()).toBe(
    "first begins,Succeeded,Stopped,second begins,Succeeded,Stopped",
  );
});

test("init in a workspace points at the schema where it is installed", async () => {
  const root = project({ "package.json": { workspaces: ["packages/*"] } });
  await cli(root, ["init", "packages/worker"]);
  const { $schema } = JSON.parse(readFileSync(join(root, "packages/worker/appsettings.json"), "utf8"));
  expect($schema).toBe("../../node_modules/jobhost/schema.json");
});

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, inject, onTestFinished, test } from "vitest";
import { Metrics } from "../../src/admin/metrics.js";
import { startProxy } from "../faults/proxy.js";
import { hostWith, jobFile, section } from "../support/jobs.js";
import { cli, eventually, folder, repository, worker } from "../support/processes.js";
import { mailServer, webhook } from "../support/receivers.js";
import { newSchema } from "../support/stores.js";

const project = (settings) =>
  folder({
    "appsettings.json": { JobScheduler: section({ Sync: "manual" }, settings) },
    "jobs/sync.mjs": jobFile("Sync", "return !context.data.fails;"),
  });

test("among three workers an alert outlasts its sender, and each announces a store that is down", {
  timeout: 180_000,
}, async () => {
  const hook = await webhook();
  const proxy = await startProxy(Number(new URL(inject("postgres")).port));
  onTestFinished(() => proxy.close());
  const Store = { Type: "Postgres", ConnectionString: proxy.url, Schema: newSchema() };
  const root = project({ Store, Alerts: { Ops: { Url: hook.url, Headers: { "X-Worker": "${WORKER:-none}" } } } });
  const workers = ["0", "1", "2"].map((WORKER) => worker(root, [], { WORKER }));
  await Promise.all(workers.map((each) => each.logged("Started with")));
  const got = (count) => eventually(() => hook.requests.length >= count, hook.events);

  hook.answer = () => undefined;
  await cli(root, ["trigger", "Sync", "--data", '{"fails":true}']);
  await got(1);
  hook.answer = (response) => response.end();
  await workers[hook.requests[0].headers["x-worker"]].stop("SIGKILL");
  await got(2);
  expect(hook.requests[1].body).toEqual(hook.requests[0].body);
  await cli(root, ["trigger", "Sync"]);
  await got(3);
  await eventually(async () => JSON.parse((await cli(root, ["status", "--json"])).stdout).channels[0].waiting === 0);

  proxy.refuse(true);
  await got(5);
  proxy.refuse(false);
  await got(7);
  expect(hook.events()).toEqual([
    "failing Sync",
    "failing Sync",
    "recovered Sync",
    "unhealthy null",
    "unhealthy null",
    "recovered null",
    "recovered null",
  ]);
});

test("alerts test says what each receiver answered, and no address", async () => {
  const [hook, smtp] = [await webhook(), await mailServer()];
  hook.answer = (response) => response.writeHead(404).end("no_service at /hooks/s3cr3tpath");
  const Mail = { Email: "a@example.com", From: "j@example.com", Smtp: smtp.url };
  const root = project({
    Alerts: { Ops: { Url: hook.url, Format: "Slack" }, Mail, Wrong: { ...Mail, Smtp: smtp.url.replace("p%40", "x") } },
  });
  const { code, stdout } = await cli(root, ["alerts", "test"]);
  expect(stdout).toMatch(
    /^Ops: Not delivered. It answered 404. no_service.*\nMail: Delivered.*\nWrong: Not delivered. It answered 535/,
  );
  expect([code, stdout.includes("s3cr3t"), smtp.mails.length]).toEqual([1, false, 1]);
  expect((await cli(root, ["alerts", "test", "mail"])).code).toBe(0);
  expect((await cli(root, ["config"])).stdout).not.toMatch(/s3cr3t|ss%20word/);
});

test("import offers MAILTO as a channel that is valid, and Include makes none", async () => {
  const crontab = "@daily /bin/a\nMAILTO=root,ops@example.org\n@daily /bin/b\n";
  const root = folder({ crontab });
  expect((await cli(root, ["import", "crontab", "--write"])).code).toBe(0);
  const { Alerts } = JSON.parse(readFileSync(join(root, "appsettings.json"), "utf8")).JobScheduler;
  expect(Object.values(Alerts)).toMatchObject([{ Email: "root@localhost, ops@example.org", Jobs: "b" }]);
  const included = folder({ crontab, "appsettings.json": { JobScheduler: { Include: "crontab" } } });
  expect(await cli(included, ["alerts", "test"])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("no channel"),
  });
});

test("the rules and the Grafana dashboard of examples/monitoring use only metrics that there are", async () => {
  const metrics = await (await new Metrics((await hostWith([], {})).scheduler, () => undefined).scrape()).text();
  const text = ["rules.yaml", "grafana.json"]
    .map((name) => readFileSync(join(repository, "examples/monitoring", name), "utf8"))
    .join();
  const names = text.match(/jobhost_\w+/g).map((name) => name.replace(/_bucket$/, ""));
  expect(names.filter((name) => !metrics.includes(`# TYPE ${name} `))).toEqual([]);
});

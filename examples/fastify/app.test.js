import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { createApp } from "./app.js";

async function started(t) {
  const lines = [];
  const app = createApp({ stream: { write: (line) => lines.push(JSON.parse(line)) } });
  t.after(() => app.close());
  const url = await app.listen({ host: "127.0.0.1", port: 0 });
  const post = (path, body) =>
    fetch(url + path, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) });
  return { url, post, lines };
}

test("the dashboard is served, and pausing one job pauses only that", async (t) => {
  const { url, post } = await started(t);
  assert.match(await (await fetch(`${url}/jobs`)).text(), /<title>/);
  assert.equal((await post("/jobs/api/pause", { key: "Tidy" })).status, 204);
  const { pauses } = await (await fetch(`${url}/jobs/api/status`)).json();
  assert.deepEqual(
    pauses.map(({ key }) => key),
    ["Tidy"],
  );
});

test("a job's line reaches pino with its fields", { timeout: 60_000 }, async (t) => {
  const { post, lines } = await started(t);
  const run = await (await post("/orders/7", {})).json();
  while (!lines.some(({ msg }) => msg === "charged")) await sleep(10, null, { signal: t.signal });
  const { job, runId, orderId } = lines.find(({ msg }) => msg === "charged");
  assert.deepEqual({ job, runId, orderId }, { job: "Charge", runId: run.id, orderId: 7 });
});

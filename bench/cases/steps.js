import { section } from "../jobhost.js";

// Each gives a function that takes one run through so many empty steps, and calls `mark` after each.
const engines = {
  async jobhost({ url, schema, root }) {
    const { createHost, defineJob } = await import("../../dist/index.js");
    let mark;
    const work = defineJob("Work", { Overlap: "Allow" }, async ({ step, data }) => {
      for (let index = 0; index < data.steps; index++) mark?.(await step(`step ${index}`, () => index));
    });
    const settings = section({
      Store: { Type: "Postgres", ConnectionString: url, Schema: schema },
      MaxConcurrency: 100,
    });
    const host = createHost({ root, jobs: [work], args: [], settings });
    await host.start();
    return async (steps, onStep) => {
      mark = onStep;
      const { state, reason } = await host.scheduler.wait((await host.scheduler.run(work, { data: { steps } })).id);
      if (state !== "Succeeded") throw new Error(reason);
    };
  },

  async DBOS({ url, schema }) {
    const { DBOS } = await import("@dbos-inc/dbos-sdk");
    let mark;
    const work = DBOS.registerWorkflow(
      async (steps) => {
        for (let index = 0; index < steps; index++) mark?.(await DBOS.runStep(async () => index, { name: "step" }));
      },
      { name: "work" },
    );
    DBOS.setConfig({ name: "bench", systemDatabaseUrl: url, systemDatabaseSchemaName: schema, logLevel: "error" });
    await DBOS.launch();
    return (steps, onStep) => {
      mark = onStep;
      return work(steps);
    };
  },
};

async function rate(steps, work) {
  const start = performance.now();
  await work();
  return (1000 * steps) / (performance.now() - start);
}

export async function steps({ engine, ...options }) {
  const run = await engines[engine](options);
  const one = await rate(1000, () => run(1000, () => undefined));
  const hundred = await rate(10_000, () => Promise.all(Array.from({ length: 100 }, () => run(100, () => undefined))));
  const times = [];
  await run(10_001, () => times.push(performance.now()));
  const from = (index) => 1_000_000 / (times[index + 1000] - times[index]);
  return { "one run": one, "100 runs": hundred, "first 1,000": from(0), "9,000 to 10,000": from(9000) };
}

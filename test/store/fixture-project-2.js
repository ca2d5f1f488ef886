// What the fixtures have had since format 2, beside fixture-project.js. A change here would orphan them.
import * as first from "./fixture-project.js";

export class Later {
  static key = "Later";

  async execute(context) {
    const { data, after, step, sleep } = context;
    if (data.fails) throw new Error("Broken.");
    context.result = after?.all ? Object.keys(after.all) : data.word;
    if (context.key !== "Sleeps") return;
    context.result = await step("first", () => context.startedAt);
    context.state.cursor = 7;
    await context.checkpoint();
    await sleep("night", "1 day");
  }
}

const later = (entry) => ({ Type: "Later", Namespace: "Later", Schedule: "manual", ...entry });

export const settings = {
  ...first.settings,
  Limits: { Weekly: { Rate: "1/7d", Per: "word" } },
  Jobs: {
    ...first.settings.Jobs,
    Sleeps: later(),
    Left: later(),
    Right: later(),
    Joins: later({ AfterAll: ["Left", "Right"] }),
    Rated: later({ Limits: ["Weekly"] }),
    Breaks: later(),
  },
};

export async function fill(host) {
  const { scheduler } = host;
  await scheduler.addJob("Added", later({ Schedule: "2026-03-03T10:15:00Z", Data: { word: "added" } }));
  for (const key of ["Sleeps", "Left"]) await scheduler.run(key);
  await scheduler.runMany("Rated", [{ data: { word: "x" } }, { data: { word: "x" } }]);
  await scheduler.run("Right", { delay: "2 days", replaceKey: "once" });
  await scheduler.run("Breaks", { data: { fails: true } });
  await first.fill(host);
}

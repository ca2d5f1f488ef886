// The jobs of a history that is `stepped`. Each goes through steps, a sleep and checkpoints, and notes all that it sees.
import { jobKeys } from "./settings.js";

export const stepNames = ["first", "left", "right", "nap", "last"];
export const napLasts = 5000;

export function steppedJobOptions(world, host) {
  const { ledger } = world;
  const note = (type, { runId, attempt }, fields) =>
    ledger.steps.push({ type, runId, attempt, host: host.life, at: ledger.mark(), ...fields });

  async function execute(context) {
    const { takes, fails, ignoresSignal } = world.nextAct(context.key);
    const work = (name) => () =>
      new Promise((resolve, reject) => {
        const value = note("began", context, { name });
        const end = () => (fails && name === "right" ? reject(new Error("It failed.")) : resolve(value));
        if (takes > 0) host.clock.after(takes / (name === "right" ? 4 : 2), end);
        else end();
        if (!ignoresSignal) context.signal.addEventListener("abort", () => reject(context.signal.reason));
      });
    const step = async (name) => note("got", context, { name, value: await context.step(name, work(name)) });
    const isOwn = context.state.runId === context.runId;
    note("resumed", context, { cursor: isOwn ? context.state.cursor : 0 });
    await step("first");
    if (!isOwn) {
      context.state = { runId: context.runId, cursor: 1 };
      await context.checkpoint();
      note("saved", context);
    }
    await Promise.all([step("left"), step("right")]);
    await context.sleep("nap", `${napLasts}ms`);
    note("woke", context);
    await step("last");
  }

  return {
    jobs: jobKeys.map((key) =>
      Object.assign(
        class {
          execute = execute;
        },
        { key },
      ),
    ),
    listeners: [
      {
        fired: (context) => void note("fired", context),
        completed: (context) => void note("completed", context),
        error: (error) => world.report(error),
      },
    ],
  };
}

import { AsyncLocalStorage } from "node:async_hooks";
import { messageOf } from "../logging/logger.js";
import type { JobContext } from "../model/context.js";
import type { JobClass, Runnable } from "../model/job.js";
import { contextSlot } from "./job.js";

/** An instance, or an instance with the means to dispose of its scope once it has run. */
type Activation = Runnable | { job: Runnable; dispose?(): unknown };

export type Activate = (type: JobClass, context: JobContext) => Activation | Promise<Activation>;

/** Makes an instance of the class and runs it. */
export function runClass(type: JobClass, context: JobContext, activate: Activate | undefined): unknown {
  return activate ? runInScope(type, context, activate) : runInstance(new type(context.services), context, false);
}

/** `activate` may give one instance to runs that overlap, so each finds its own context by where it is called from. */
const current = new AsyncLocalStorage<JobContext>();

function runInstance(
  job: Runnable & { [contextSlot]?: Pick<JobContext, "logger"> },
  context: JobContext,
  mayBeShared = true,
): unknown {
  if (typeof job?.execute !== "function")
    throw new TypeError(`The class of ${context.key} has no execute(context) method.`);
  if (!(contextSlot in job)) return job.execute(context);
  job[contextSlot] = {
    get logger() {
      return ((mayBeShared && current.getStore()) || context).logger;
    },
  };
  return mayBeShared ? current.run(context, () => job.execute(context)) : job.execute(context);
}

async function runInScope(type: JobClass, context: JobContext, activate: Activate): Promise<unknown> {
  const activation = await activate(type, context);
  if (!activation || "execute" in activation) return runInstance(activation, context);
  try {
    return await runInstance(activation.job, context);
  } finally {
    try {
      await activation.dispose?.();
    } catch (error) {
      context.logger.error(`The run's scope could not be disposed of: ${messageOf(error)}`);
    }
  }
}

// The main module of a process that runs one attempt of an `Isolation: Process` job.

import { configReader, fromValue, namedSource } from "../../config/tree.js";
import { toJson } from "../../engine/json.js";
import { bounded } from "../../logging/error-tree.js";
import { type Level, messageOf, printable, unlessItThrows } from "../../logging/logger.js";
import { redactValue } from "../../logging/secrets.js";
import type { ConfigReader, JobContext } from "../../model/context.js";
import type { ReloadResult, RunInfo } from "../../model/info.js";
import type { JobClass } from "../../model/job.js";
import type { Scheduler, Transaction } from "../../model/scheduler.js";
import { formatTime } from "../../schedule/time.js";
import { resolveZone } from "../../schedule/zone.js";
import { type Activate, runClass } from "../activate.js";
import { declarationOf, keyOf } from "../job.js";
import { exportsOf, loadModule } from "../load-module.js";
import { parseData } from "../parse-data.js";
import { packError, type ToChild, type ToParent, unpackError } from "./protocol.js";

type Run = Extract<ToChild, { type: "run" }>;
type End = Extract<ToParent, { type: "end" }>;

// A supervisor may signal every process of the service. It is the host that decides when this one ends.
for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => undefined);
process.on("disconnect", () => process.exit(1));

// Libraries that find `process.send` take it for a process manager's, and would talk to the host.
const channel = process.send?.bind(process);
process.send = undefined;
const send = (message: ToParent, then?: () => void): void => void channel?.(message, () => then?.());
const log = (level: Level, text: string, details?: unknown): void =>
  send({ type: "log", level, message: bounded(text), details });
const calls = new Map<number, PendingCall>();
let lastCall = 0;

interface PendingCall {
  resolve(value: unknown): void;
  reject(error: Error): void;
}

const callHost = <Answer>(method: string, ...args: unknown[]): Promise<Answer> =>
  new Promise((resolve, reject) => {
    calls.set(++lastCall, { resolve, reject });
    send({ type: "call", call: lastCall, method, args });
  });

/** The host is sent the place of each, and asks for its statements to be run here. */
const transactions: Transaction[] = [];

/** A class cannot be sent, so its key stands for it: as the job of a run, or as the `Type` of one that is added. */
function sendable(argument: unknown): unknown {
  const { Type, transaction } = Object(argument);
  if (transaction) return { ...(argument as object), transaction: transactions.push(transaction) - 1 };
  if (typeof Type === "function") return { ...(argument as object), Type: keyOf(Type) };
  return typeof argument === "function" ? keyOf(argument as JobClass) : argument;
}

/** A signal cannot be sent either, so it is followed here. */
const wait: Scheduler["wait"] = (id, { signal } = {}) =>
  new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    signal?.addEventListener("abort", () => reject(signal.reason), { once: true });
    callHost<RunInfo>("wait", id).then(resolve, reject);
  });

const scheduler = new Proxy({} as Scheduler, {
  get: (_, method) =>
    typeof method !== "string" || method === "then"
      ? undefined
      : (...args: unknown[]) =>
          method === "wait"
            ? wait(...(args as Parameters<Scheduler["wait"]>))
            : callHost(method, ...args.map(sendable)),
});

function contextFor({ values, config }: Run, services: unknown): JobContext {
  const writer = (level: Level) => (message: string, details?: unknown) =>
    log(level, printable(message), redactValue(details, bounded));
  const readerOf = (all: unknown): ConfigReader => configReader(fromValue("", all, namedSource("the host")));
  let reader = readerOf(config);
  return {
    ...values,
    // The child is killed instead.
    signal: new AbortController().signal,
    logger: { error: writer("error"), warn: writer("warn"), info: writer("info"), debug: writer("debug") },
    config: {
      get: (path) => reader.get(path),
      async reload() {
        const answer = await callHost<{ result: ReloadResult; values: unknown }>("reload");
        reader = readerOf(answer.values);
        return answer.result;
      },
    },
    services,
    scheduler,
    outcome: "Running",
    reason: null,
    error: undefined,
    willRetry: false,
    get duration() {
      return Date.now() - values.startedAt.getTime();
    },
    progress: (percent, message) =>
      send({
        type: "progress",
        percent: unlessItThrows(() => Number(percent)) ?? 0,
        message: message === undefined ? undefined : bounded(printable(message)),
      }),
    display: (date) => (date ? formatTime(date.getTime(), resolveZone(values.displayZone)) : "never"),
  };
}

async function run(message: Run): Promise<End> {
  const { file, configFile, classKey } = message.location;
  const end: End = { type: "end", failed: true };
  let context: JobContext | undefined;
  try {
    const options = (configFile ? (await loadModule(configFile)).default : {}) as {
      jobs?: JobClass[];
      services?: unknown;
      activate?: Activate;
    };
    const type = (file ? exportsOf(await loadModule(file)) : options.jobs)?.find(
      (each) => declarationOf(each)?.key === classKey,
    );
    if (!type) throw new Error(`${file ?? configFile} no longer has a class with the key "${classKey}".`);
    const schema = declarationOf(type)?.schema;
    if (schema) Object.assign(message.values, { data: await parseData(schema, message.values.data) });
    context = contextFor(message, options.services ?? {});
    end.failed = (await runClass(type as JobClass, context, options.activate)) === false;
  } catch (error) {
    end.error = packError(error);
  }
  try {
    if (context) end.state = toJson(context.state, `The state of ${context.key}, which stays as it was,`);
  } catch (error) {
    end.error ??= packError(error);
  }
  try {
    if (context?.result !== undefined) end.result = toJson(context.result, "The result");
  } catch (error) {
    context?.logger.warn(`${messageOf(error)} It is not kept.`);
  }
  return end;
}

async function exitWith(end: End): Promise<void> {
  // Exiting drops whatever still waits to be written.
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))));
  send(end, () => process.exit(0));
}

process.on("unhandledRejection", (error) => log("error", `The job left a promise rejected: ${printable(error)}`));
process.on("message", (message: ToChild) => {
  if (message.type === "run") return void run(message).then(exitWith);
  if (message.type === "query") {
    const { query, transaction, text, values } = message;
    return void Promise.resolve()
      .then(() => transactions[transaction]?.query(text, values))
      .then(
        (result) => send({ type: "rows", query, rows: Array.isArray(result) ? result : result?.rows }),
        (error) => send({ type: "rows", query, error: packError(error) }),
      );
  }
  const call = calls.get(message.call);
  calls.delete(message.call);
  if (message.error) call?.reject(unpackError(message.error));
  else call?.resolve(message.value);
});

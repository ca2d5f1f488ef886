import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { closeSync, statSync } from "node:fs";
import spawn from "cross-spawn";
import { messageOf } from "../../logging/logger.js";
import type { JobContext } from "../../model/context.js";
import { drained, eachLine } from "../output.js";
import { detached, guard, killTree } from "../process-group.js";
import { openPipes, type Pipes } from "./pipes.js";

interface Program {
  shell: string | boolean;
  cwd: string;
  env: Record<string, string> | undefined;
  file: string;
  args: string[];
  input: string;
}

/** How long a program has between SIGTERM and SIGKILL. */
const termination = 800;

/** Runs a program to its end with its output logged, and ends it and its children if the signal aborts. */
export async function runProgram(
  program: Program,
  { logger, signal }: Pick<JobContext, "logger" | "signal">,
): Promise<{ exitCode: number | null; signal: NodeJS.Signals | null }> {
  const pipes = await openPipes();
  try {
    const child = start(program, pipes, signal);
    const callOff = guard(child);
    const { stdin, stdout, stderr } = pipes ?? child;
    // A program need not read its input.
    stdin?.on("error", () => undefined).end(program.input);
    eachLine(stdout, logger.info);
    eachLine(stderr, logger.warn);
    let timer: NodeJS.Timeout | undefined;
    const terminate = (): void => {
      killTree(child, "SIGTERM");
      timer = setTimeout(() => killTree(child, "SIGKILL"), termination);
    };
    signal.addEventListener("abort", terminate);
    try {
      const [exitCode, endedBy] = await once(child, "exit").catch(notStarted);
      await drained([stdout, stderr]);
      return { exitCode, signal: endedBy };
    } finally {
      signal.removeEventListener("abort", terminate);
      clearTimeout(timer);
      if (signal.aborted) killTree(child, "SIGKILL");
      callOff();
    }
  } finally {
    for (const stream of [pipes?.stdin, pipes?.stdout, pipes?.stderr]) stream?.destroy();
  }
}

function start({ file, args, shell, cwd, env }: Program, pipes: Pipes | undefined, signal: AbortSignal): ChildProcess {
  try {
    signal.throwIfAborted();
    // Node would blame the program.
    if (!statSync(cwd, { throwIfNoEntry: false })?.isDirectory()) throw new Error(`There is no folder ${cwd}.`);
    const stdio = pipes ? [...pipes.stdio] : "pipe";
    return spawn(file, args, { shell, cwd, env: { ...process.env, ...env }, stdio, detached, windowsHide: true });
  } catch (error) {
    signal.throwIfAborted();
    return notStarted(error);
  } finally {
    for (const fd of pipes?.stdio ?? []) closeSync(fd);
  }
}

function notStarted(error: unknown): never {
  throw new Error(`The command could not be started: ${messageOf(error).split("\n")[0]}`);
}

import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { basename, relative, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { watch } from "chokidar";
import { configReader } from "../config/tree.js";
import { packagePath } from "../model/package.js";
import { note } from "./print.js";
import type { Project } from "./project.js";

const isCode = (path: string): boolean => /(?<!\.(?:d|test|spec))\.[cm]?[jt]sx?$/.test(path);
/** An editor, or a checkout, saves several files at once. */
const quiet = 100;

/** Runs the worker in a child, which it stops gracefully and starts again whenever the project's code changes. */
export async function watchWorker(project: Project, args: readonly string[]): Promise<void> {
  project.requireFolder();
  // Taken first: reading the settings adds those of .env, which the child must read afresh.
  const env = { ...process.env, JOBHOST_WATCHED: "1" };
  const folders = [project.root, await jobsFolder(project)];
  const watcher = watch(folders, {
    ignoreInitial: true,
    ignored: (path, stats) =>
      !folders.includes(path) &&
      (stats?.isFile()
        ? !isCode(path) && !/\.(json|ya?ml|env)$/.test(path)
        : /^(\.(?!env$)|node_modules$)/.test(basename(path))),
  }).on("error", (error) => note(`Cannot watch: ${error}`));
  await new Promise<void>((ready) => watcher.once("ready", ready));

  let child: ChildProcess | undefined;
  let next: "restart" | "exit" | undefined;
  let wake = (): void => undefined;
  const end = (then: typeof next): void => {
    if (next !== "exit") next = then;
    // The child stops as on a signal. That works on Windows too, and when this process is killed.
    if (child?.connected) child.disconnect();
    wake();
  };
  watcher.on("all", (event, path) => {
    // A worker that is up follows its settings by itself.
    if (event.endsWith("Dir") || next || (child && !isCode(path))) return;
    note(`${relative(project.root, path)} has changed, so the worker restarts.`);
    end("restart");
  });
  let signalledAt: number | undefined;
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(signal, () => {
      signalledAt ??= performance.now();
      // npm passes on a signal that the terminal has sent to both of us.
      if (performance.now() - signalledAt > 150) child?.kill("SIGKILL");
      end("exit");
    });
  }

  while ((next as string) !== "exit") {
    next = undefined;
    child = fork(packagePath("bin/jobhost.js"), args, { detached: process.platform !== "win32", env });
    const [code] = await once(child, "exit");
    child = undefined;
    process.exitCode = code ?? 1;
    if (!next) {
      note("The worker has ended. It starts again when a file changes.");
      await new Promise<void>((woken) => {
        wake = woken;
      });
    }
    await sleep(quiet);
  }
  await watcher.close();
}

/** The settings are read unchecked: a watch must outlast their mistakes. */
async function jobsFolder(project: Project): Promise<string> {
  try {
    const { root, section, layers } = (await project.worker()).configurator;
    return resolve(
      root,
      String(configReader((await layers.read(() => true)).tree).get(`${section}:JobsPath`) ?? "jobs"),
    );
  } catch {
    return project.root;
  }
}

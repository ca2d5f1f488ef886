import { existsSync, readFileSync, statSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import type { Configuration } from "../config/configuration.js";
import { decode } from "../config/layers/text.js";
import { Environment, parseArguments, parseDotenv } from "../config/layers/variables.js";
import { ConfigurationError, configurationError, Problems } from "../config/problems.js";
import { isPlainObject } from "../engine/json.js";
import { realSetup } from "../host/host.js";
import { type HostOptions, unknownOptions } from "../host/options.js";
import { Worker, type WorkerSetup } from "../host/worker.js";
import { loadFailure } from "../job/discovery.js";
import { loadModule } from "../job/load-module.js";

/** A wrong use of the command line. It is printed with no stack trace, and the exit code is 2. */
export class UsageError extends Error {}

/** The folder that a command works on, with the options that every command takes. */
export class Project {
  readonly root: string;
  /** The arguments that are left for the command itself. */
  readonly words: string[];
  readonly #args: string[];
  #worker: Worker | undefined;

  constructor(argv: readonly string[]) {
    const problems = new Problems();
    const args = [...argv];
    this.root = resolve(takeRoot(args));
    const held = holdVerbatim(args);
    const { rest, settings, environment, config } = parseArguments(args, problems);
    if (problems.hasErrors) throw new ConfigurationError(problems.all);
    this.words = rest.map((word) => (word === heldMark ? (held.shift() as string) : word));
    this.#args = settings.map(([name, text]) => `--${name}=${text}`);
    if (environment !== undefined) this.#args.push(`--environment=${environment}`);
    if (config !== undefined)
      this.#args.push(
        `--config=${existsSync(config) && !existsSync(resolve(this.root, config)) ? resolve(config) : config}`,
      );
  }

  requireFolder(): void {
    if (!statSync(this.root, { throwIfNoEntry: false })?.isDirectory())
      throw new UsageError(`There is no folder ${this.root}.`);
  }

  /** A host for the folder, not yet started, with the options of its `jobhost.config` file. */
  async worker(setup: Partial<WorkerSetup> = {}): Promise<Worker> {
    this.requireFolder();
    const variables = new Environment(process.env, true);
    const dotenv = join(this.root, ".env");
    if (statSync(dotenv, { throwIfNoEntry: false })?.isFile())
      variables.export(parseDotenv(decode(readFileSync(dotenv))));
    const configFile =
      ["ts", "mts", "js", "mjs", "cjs"].map((ending) => join(this.root, `jobhost.config.${ending}`)).find(existsSync) ??
      null;
    const options = configFile ? await loadOptions(configFile) : {};
    const own = { root: resolve(this.root, options.root ?? "."), args: [...(options.args ?? []), ...this.#args] };
    this.#worker = new Worker({ ...options, ...own }, { ...realSetup(), variables, configFile, ...setup });
    return this.#worker;
  }

  /** Masks the secrets of the settings that have been read so far. */
  redact(text: string): string {
    return this.#worker?.configurator.current?.plan.redact(text) ?? text;
  }

  async configuration(): Promise<Configuration> {
    return (await this.worker()).configurator.require();
  }
}

/** Removes `--root DIR` from the arguments, and gives the folder. */
function takeRoot(args: string[]): string {
  const at = args.findIndex((arg) => arg === "--" || arg === "--root" || arg.startsWith("--root="));
  if (at < 0 || args[at] === "--") return ".";
  const [flag = "", value] = args.splice(at, args[at] === "--root" ? 2 : 1);
  if (flag === "--root" && value === undefined) throw new UsageError("--root needs a folder.");
  return value ?? flag.slice("--root=".length);
}

/** No real argument can hold this. */
const heldMark = "\0";

/** The key and value of a secret, and whatever follows `--`, look like overrides and are none. Marks take their place. */
function holdVerbatim(args: string[]): string[] {
  const held: string[] = [];
  const start = args.findIndex(
    (arg, index) => arg === "--" || (args[index - 2] === "secrets" && args[index - 1] === "set"),
  );
  let wanted = start < 0 ? 0 : 2;
  for (let index = start; index < args.length && wanted > 0; index++) {
    const arg = args[index] as string;
    if (arg === "--") wanted = Infinity;
    if (wanted < Infinity && /^--(environment|config)(=|$)/i.test(arg)) {
      if (!arg.includes("=")) index++;
      continue;
    }
    held.push(arg);
    args[index] = heldMark;
    wanted--;
  }
  return held;
}

async function loadOptions(file: string): Promise<HostOptions> {
  const name = basename(file);
  const module = await loadModule(file).catch((error) => {
    const [place, , message] = loadFailure(name, file, error);
    throw configurationError(place, message);
  });
  const options = file.endsWith(".cjs") ? (module.default ?? module) : module.default;
  if (!isPlainObject(options))
    throw configurationError(name, "This file must have a default export: export default defineHost({ ... }).");
  for (const mistake of unknownOptions(options)) throw configurationError(name, mistake);
  for (const key of ["args", "jobs", "configSources", "listeners", "transports"]) {
    if (!Array.isArray(options[key] ?? [])) throw configurationError(name, `${key} must be a list: ${key}: [ ... ].`);
  }
  return options;
}

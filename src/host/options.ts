import type { ConfigSource } from "../config/layers/config-source.js";
import type { Activate } from "../job/activate.js";
import type { Logger } from "../logging/logger.js";
import type { Transport } from "../logging/user-transport.js";
import type { Hooks } from "../model/context.js";
import type { JobClass } from "../model/job.js";
import type { Listener } from "../model/listener.js";
import { nearest } from "../schedule/nearest.js";
import type { Calendar } from "../schedule/timing.js";

export interface HostOptions<Services = unknown> extends Hooks<Services> {
  /** The folder with the settings files. The working directory unless given. */
  root?: string;
  /** The section that holds our settings. `JobScheduler` unless given. */
  section?: string;
  environment?: string;
  /** Command-line arguments that override settings. `run()` takes the process's own unless given, or `reload()` came first. */
  args?: readonly string[];
  /** The lowest layer: what a settings file would hold, or only the contents of the section. */
  settings?: object;
  /** The job classes. With this, no folder is searched. */
  jobs?: readonly JobClass[];
  /** Given to each job's constructor, and as `context.services`. */
  services?: Services;
  /** Makes the instance for an attempt, as from a container. */
  activate?: Activate;
  /** Calendars of your own, under the names that triggers use. */
  calendars?: Record<string, Calendar>;
  configSources?: readonly ConfigSource[];
  listeners?: readonly Listener[];
  /** Takes the place of the console and file log. `console` and the loggers of winston and pino fit. */
  logger?: Logger;
  /** winston transports that also get each line, masked and with its fields. The host closes them when it stops. */
  transports?: readonly Transport[];
  /** Gives the password for each new connection to PostgreSQL, as a short-lived token needs. */
  storePassword?: (login: { host: string; port: number; user: string }) => string | Promise<string>;
  /** Stop after a run's last failed attempt, with exit code 1. */
  failOnJobError?: boolean;
  /** Stop after an exception from a job, a hook or the host, and have `run()` reject with it. */
  throwExceptions?: boolean;
}

/** Types the default export of `jobhost.config.ts`. */
export const defineHost = <Services>(options: HostOptions<Services>): HostOptions<Services> => options;

const optionNames: readonly string[] = [
  "root",
  "section",
  "environment",
  "args",
  "settings",
  "jobs",
  "services",
  "activate",
  "calendars",
  "configSources",
  "listeners",
  "logger",
  "transports",
  "storePassword",
  "beforeJobRun",
  "afterJobSuccess",
  "afterJobFail",
  "onJobException",
  "failOnJobError",
  "throwExceptions",
] satisfies (keyof HostOptions)[];

/** A sentence for each key that is no option. */
export const unknownOptions = (options: object): string[] =>
  Object.keys(options)
    .filter((key) => !optionNames.includes(key))
    .map((key) => {
      const near = nearest(key, optionNames);
      return `Unknown option ${key}. ${near ? `Did you mean ${near}?` : `The options are: ${optionNames.join(", ")}.`}`;
    });

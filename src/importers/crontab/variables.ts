import type { Node } from "../../config/tree.js";
import { type Member, type Spot, unlessEmpty } from "../spot.js";
import type { Variable } from "./lines.js";
import type { Mail } from "./mail.js";

const noMail =
  "is not honoured: no output is mailed. A command's output goes to the log, and a failure to the history.";
const zoneDoubt =
  "CRON_TZ sets the zone of the entries below it, as in cronie. The cron of Debian and Ubuntu ignores it: if the file comes from there, they ran in the machine's zone. To keep those times, remove this line.";

/** The variables in force at one line of a crontab. */
export class Variables {
  readonly #set = new Map<string, Variable>();

  /** @param isIncluded The file is a layer of the settings, and so makes no alert channel. */
  constructor(private readonly isIncluded: boolean) {}

  assign(variable: Variable): void {
    const { name, value, at } = variable;
    this.#set.set(name, variable);
    const isMail = /^CONTENT_(TYPE|TRANSFER_ENCODING)$/.test(name) || (this.isIncluded && /^MAIL(TO|FROM)$/.test(name));
    if (isMail && value) at.note(`${name} ${noMail}`);
    else if (/^(MLS_LEVEL|XDG_SESSION_CLASS|CRON_WITHIN)$/.test(name)) at.note(`${name} has no effect on the worker.`);
    else if (name === "CRON_TZ" && value) at.note(zoneDoubt);
    else if (name === "TZ") at.note("TZ reaches the commands and does not move the schedules. CRON_TZ does that.");
    else if (name === "RANDOM_DELAY" && !/^\d{0,4}$/.test(value)) at.fault("RANDOM_DELAY must be a number of minutes.");
    else if (name.endsWith("PATH") && value.includes("$")) at.note(`As in cron, a $ in ${name} is not expanded.`);
  }

  /** The value at the line that set it, unless it is empty. */
  get(name: string): Node | undefined {
    const variable = this.#set.get(name);
    return variable?.value ? variable.at.value(variable.value) : undefined;
  }

  /** Whom cron mails about the entries from here on. */
  get mail(): Mail | undefined {
    const to = this.#set.get("MAILTO");
    return to?.value.trim() && !this.isIncluded ? { to, from: this.#set.get("MAILFROM")?.value } : undefined;
  }

  get jitter(): string | undefined {
    const minutes = Number(this.get("RANDOM_DELAY")?.value);
    return minutes > 0 ? `${minutes}m` : undefined;
  }

  /** A Command job's data for a shell line at this point. */
  dataFor(line: string, at: Spot): Record<string, Member> {
    const environment = new Map<string, [string, Node]>();
    let exports = "";
    for (const { name, value, at: origin } of this.#set.values()) {
      if (!environment.has(name.toLowerCase())) environment.set(name.toLowerCase(), [name, origin.value(value)]);
      // Settings ignore case, so they cannot hold both http_proxy and HTTP_PROXY.
      else exports += `export ${quote(`${name}=${value}`)}; `;
    }
    // Cron starts a command in its user's home. This one value is ours, so it is expanded.
    const home = { ...at.value("${HOME:-.}"), source: { ...at.file.source, literal: false } };
    return {
      ShellLine: exports + line,
      Shell: this.get("SHELL"),
      Directory: this.get("HOME") ?? home,
      Environment: unlessEmpty(at.entries(environment.values())),
    };
  }
}

const quote = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

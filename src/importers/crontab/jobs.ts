import { basename } from "node:path";
import type { Section } from "../../config/tree.js";
import { Keys, repeatedIn, slug } from "../keys.js";
import { type ImportOptions, zoneNote } from "../options.js";
import { type ForeignFile, type Member, Spot, unlessEmpty } from "../spot.js";
import { checkedTiming } from "../timing.js";
import { nameFor, splitInput } from "./command.js";
import { type Entry, parseLines } from "./lines.js";
import { channelsFor, type Mail } from "./mail.js";
import { digest, scheduleOf } from "./schedule.js";
import { hasUserColumn, splitUser } from "./user-column.js";
import { Variables } from "./variables.js";

interface CronJob {
  name: string;
  entry: Entry;
  members: Record<string, Member>;
  mail: Mail | undefined;
}

/** A Command job for each entry of a crontab. */
export function readCrontab(file: ForeignFile, options: ImportOptions): Section {
  const lines = parseLines(file);
  const entries = lines.filter((line) => "fields" in line);
  const hasUsers = hasUserColumn(file, entries, options);
  const variables = new Variables(options.live);
  const jobs: CronJob[] = [];
  for (const line of lines) {
    if ("name" in line) variables.assign(line);
    else jobs.push(...jobFor(line, hasUsers, variables, options));
  }
  if (!hasUsers && (!options.live || options.user === "root"))
    entries[0]?.at.note(
      `Cron ran these commands as the crontab's owner. They now run as the worker's user${options.live ? ", root" : ""}.`,
    );
  jobs
    .find(({ members }) => !members.TimeZoneId && members.Schedule && members.Schedule !== "@reboot")
    ?.entry.at.note(zoneNote("Cron", options), "import-zone");
  const top = new Spot(file, 0);
  const named = keyed(jobs, file.name, options.live);
  const channels = channelsFor(
    named.map(([key], index) => ({ key, mail: jobs[index]?.mail })),
    slug(basename(file.name)),
  );
  return top.section({ Alerts: unlessEmpty(top.entries(channels)), Jobs: top.entries(named) });
}

function jobFor(entry: Entry, hasUsers: boolean, variables: Variables, options: ImportOptions): CronJob[] {
  const { at } = entry;
  const split = hasUsers ? splitUser(entry) : { user: undefined, command: entry.rest };
  if (!split) at.fault("The file was read as a system crontab, so a user and then a command must follow the time.");
  const schedule = scheduleOf(entry);
  if (!split || !schedule) return [];
  const [flags = ""] = /^(?:-[nqs]+\s+)*/.exec(split.command) ?? [];
  if (/[nq]/.test(flags)) at.note("-n and -q were left out: no output is mailed, and every run is logged.");
  const { line, input } = splitInput(split.command.slice(flags.length));
  if (line === "") at.fault("This entry has no command before its %.");
  if (input !== undefined && /\+["']?$/.test(line))
    at.note("As in cron, the command ends at the first %, and the rest is its input. In a date format, write \\%.");
  const timing = { ...schedule, TimeZoneId: variables.get("CRON_TZ") ?? options.zone };
  checkedTiming(at.section(timing), undefined, at.file.problems);
  const members = {
    Type: "Command",
    Description: entry.comment,
    Enabled: split.user === undefined || mayRunAs(split.user, at, options) ? undefined : false,
    ...timing,
    Jitter: variables.jitter,
    Overlap: flags.includes("s") ? "Skip" : "Allow",
    Misfire: "Skip",
    Data: at.section({ ...variables.dataFor(line, at), Input: input }),
  };
  return [{ name: nameFor(line), entry, members, mail: variables.mail }];
}

/** A worker cannot change user. No user is stronger than root, but any other may be weaker than the worker's. */
function mayRunAs(user: string, at: Spot, options: ImportOptions): boolean {
  const mayRun = user === "root" || user === options.user;
  if (options.live && user === options.user) return true;
  at.note(
    `The user ${user} is not honoured: commands run as the worker's user. ` +
      (mayRun
        ? `Run the worker as ${user} if this one needs it.`
        : `That one may have more rights, so this job is disabled. Run the worker as ${user}${options.live ? ", or" : " and"} set the job's Enabled to true.`),
  );
  return mayRun;
}

/**
 * Keys come from what an entry says and not from its position, so that adding a line never hands one command's history
 * or overrides to another. Included files are merged by key, so there the file is part of it.
 */
function keyed(jobs: CronJob[], path: string, live: boolean): [string, Section][] {
  const isRepeated = repeatedIn(jobs.map(({ name }) => name));
  const isTwin = repeatedIn(jobs.map(({ entry }) => entry.rest));
  const keys = new Keys();
  return jobs.map(({ name, entry, members }) => {
    const content = isTwin(entry.rest) ? `${entry.fields.join(" ")} ${entry.rest}` : entry.rest;
    const own = keys.claim(isRepeated(name) ? `${name}-${digest(content).slice(0, 4)}` : name);
    const settings = entry.at.section({ JobName: own, Namespace: basename(path), ...members });
    return [live ? `${slug(path)}.${own}` : own, settings];
  });
}

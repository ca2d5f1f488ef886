import { fullTypeName } from "../../config/job-kind.js";
import type { Node, Section } from "../../config/tree.js";
import { highestPriority } from "../../model/plan.js";
import { type ImportOptions, zoneNote } from "../options.js";
import { type Member, type Spot, unlessEmpty } from "../spot.js";
import type { XmlElement } from "../xml.js";
import { type Calendars, readCalendars } from "./calendars.js";
import { classData, commandData, type DataMap, isNativeJob, readDataMap } from "./data.js";
import { findJobs, type QuartzJob } from "./document.js";
import { defaultGroup, keyed } from "./identity.js";
import { readSchedule } from "./schedule.js";
import { flag, wholeNumber } from "./values.js";

/**
 * `Calendars` and `Jobs` from Quartz job files.
 * @param namespace For the jobs of the default group.
 */
export function readQuartzJobs(
  roots: XmlElement[],
  options: ImportOptions,
  namespace = defaultGroup,
): Record<string, Member> {
  const [first] = roots;
  if (!first) return {};
  const calendars = readCalendars(roots.flatMap((root) => root.all("calendar")));
  const translator = new Translator(calendars, options, namespace);
  const jobs = keyed(findJobs(roots)).map(([key, job]) => [key, translator.job(job)] as const);
  if (options.zone === undefined) translator.firstInMachineZone?.note(zoneNote("Quartz", options), "import-zone");
  for (const root of roots) noteUnread(root, translator.used);
  return { Calendars: unlessEmpty(first.entries(calendars.values())), Jobs: first.entries(jobs) };
}

class Translator {
  firstInMachineZone: Spot | undefined;
  readonly used = new Set<XmlElement>();

  constructor(
    private readonly calendars: Calendars,
    private readonly options: ImportOptions,
    private readonly namespace: string,
  ) {}

  job({ at, name, group, triggers }: QuartzJob): Section {
    this.#begin(at);
    const type = at.field("job-type", "job-class") ?? at.fault("This job has no <job-type> or <job-class>.");
    const isNative = isNativeJob(fullTypeName(type?.text ?? ""));
    const data = readDataMap(at);
    const Data = (isNative ? commandData : classData)(at, data);
    if (isNative && !Data && triggers.length === 0) at.fault(noCommand);
    // Every job is durable here.
    flag(at.field("durable", "durability"));
    const named = keyed(triggers).map(
      ([key, trigger]) =>
        [key, this.#trigger(trigger.at, type?.name === "job-type", isNative ? data : undefined)] as const,
    );
    return at.section({
      JobName: name,
      Namespace: group === defaultGroup ? this.namespace : group,
      Type: type?.value(isNative ? "Command" : type.text.replace(/\s+/g, " ")),
      Description: at.field("description")?.text.replace(/\s+/g, " "),
      Overlap: "Allow",
      Recover: flag(at.field("recover", "should-recover")) || undefined,
      TimeZoneId: this.options.zone,
      Data,
      Schedule: named.length === 0 ? "manual" : undefined,
      Triggers: unlessEmpty(at.entries(named)),
    });
  }

  /**
   * @param isDotNet Its job has a <job-type>, where Java has a <job-class>.
   * @param native The data of its job, if that is a NativeJob.
   */
  #trigger(at: XmlElement, isDotNet: boolean, native: DataMap | undefined): Section {
    this.#begin(at);
    const { members, usesMachineZone } = readSchedule(at, this.options, isDotNet);
    if (usesMachineZone) this.firstInMachineZone ??= at;
    const own = readDataMap(at);
    const Data = native ? commandData(at, new Map([...native, ...own])) : classData(at, own);
    if (native && !Data) at.fault(noCommand);
    return at.section({
      ...members,
      Priority: priorityOf(at.field("priority")),
      Calendar: this.#calendar(at.field("calendar-name")),
      Data: own.size > 0 ? Data : undefined,
    });
  }

  #begin(at: XmlElement): void {
    this.used.add(at);
    const volatile = at.field("volatile", "volatility");
    if (flag(volatile))
      volatile?.note(`<${volatile.name}> was left out: the store treats all jobs and triggers alike.`);
  }

  #calendar(name: XmlElement | undefined): Node | undefined {
    if (!name) return undefined;
    const [key] = this.calendars.get(name.text) ?? [];
    if (key !== undefined) return name.value(key);
    return name.note(
      `The file does not define the calendar "${name.text}", so this trigger fires with no exclusions. Define it under Calendars, and set the trigger's Calendar.`,
    );
  }
}

const noCommand = 'A NativeJob needs a "command" entry in its <job-data-map>.';

function priorityOf(field: XmlElement | undefined): number | undefined {
  const written = wholeNumber(field, -(2 ** 31), 2 ** 31);
  if (written === undefined || Math.abs(written) <= highestPriority) return written;
  field?.note("A priority can be a million at most, up or down. This one was cut to that.");
  return Math.sign(written) * highestPriority;
}

const definitions = /^(job|job-detail|cron|simple|\w+-interval)$/;

function noteUnread(root: XmlElement, used: Set<XmlElement>): void {
  for (const [element, parent] of root.unread()) {
    // A definition that lost to its twin has had its note.
    const wasDropped = definitions.test(parent.name) && !used.has(parent) && !parent.first("job-detail");
    const isBlank = element.text === "" && element.children.length === 0 && element.attributes.size === 0;
    if (wasDropped || isBlank) continue;
    const cure = element.name.includes("listener") ? " Hooks and listeners go in jobhost.config.ts." : "";
    element.note(`<${element.name}> in <${parent.name}> has no equivalent, and was left out.${cure}`);
  }
}

import { readFileSync, statSync } from "node:fs";
import { basename, dirname, isAbsolute, join } from "node:path";
import type { Problems } from "../config/problems.js";
import type { Section } from "../config/tree.js";
import { messageOf } from "../logging/logger.js";
import { userName } from "../logging/user.js";
import { readCrontab } from "./crontab/jobs.js";
import { looksLikeCrontab } from "./crontab/lines.js";
import { largestImport, openFile, tooLarge } from "./open.js";
import type { ImportOptions } from "./options.js";
import { isJobFile } from "./quartz/document.js";
import { readQuartzJobs } from "./quartz/jobs.js";
import { nestedProperties } from "./quartz/nested.js";
import { isPropertiesFile, type Property, parseProperties, sectionProperties } from "./quartz/properties.js";
import { readQuartzSettings } from "./quartz/settings.js";
import { type ForeignFile, Spot } from "./spot.js";
import type { XmlElement } from "./xml.js";

const formats = "Quartz job XML, quartz.properties, quartz.config or a crontab";

/** The contents of our section for another scheduler's file, or nothing if it has a fault. */
export async function readForeign(
  name: string,
  bytes: Buffer,
  problems: Problems,
  given: Partial<ImportOptions> = {},
): Promise<Section | undefined> {
  const options = { live: false, now: Date.now(), user: userName(), ...given };
  const file = openFile(name, bytes, problems);
  const settings = file && (await readAnyFormat(file, options));
  return problems.hasErrors ? undefined : settings;
}

/** A file that `Include` lists, as a layer. */
export const readInclude = (name: string, bytes: Buffer, problems: Problems): Promise<Section | undefined> =>
  readForeign(name, bytes, problems, { live: true });

export function readBytes(path: string, problems: Problems): Buffer | undefined {
  try {
    const stat = statSync(path);
    if (stat.isDirectory()) problems.error(path, null, "This is a folder. Name one file.");
    else if (stat.size > largestImport) problems.error(path, null, tooLarge);
    // A pipe, as from <(crontab -l), has an end. A device may have none.
    else if (stat.isFile() || stat.isFIFO()) return readFileSync(path);
    else problems.error(path, null, "This is not a file.");
  } catch (error) {
    const isMissing = (error as NodeJS.ErrnoException).code === "ENOENT";
    problems.error(path, null, isMissing ? "There is no such file." : `The file cannot be read: ${messageOf(error)}`);
  }
  return undefined;
}

const rootOf = async (file: ForeignFile): Promise<XmlElement | undefined> => (await import("./xml.js")).parseXml(file);

async function readAnyFormat(file: ForeignFile, options: ImportOptions): Promise<Section | undefined> {
  const top = new Spot(file, 0);
  const start = file.text.trimStart();
  if (start === "" && !options.live) return top.fault(`The file is empty. It should be ${formats}.`);
  if (start.startsWith("<")) {
    const root = await rootOf(file);
    if (!root) return undefined;
    const properties = sectionProperties(root);
    if (properties) return readProperties(top, properties, options);
    if (isJobFile(root)) return root.section(readQuartzJobs([root], options));
    return root.fault(
      `This XML starts with <${root.name}>. A Quartz job file starts with <job-scheduling-data> or <quartz>.`,
    );
  }
  const nested = await nestedProperties(file);
  if (nested) return readProperties(top, nested, options);
  if (isPropertiesFile(file.text)) return readProperties(top, parseProperties(file), options);
  if (!/^[{[]/.test(start) && looksLikeCrontab(file.text)) return readCrontab(file, options);
  return top.fault(`This is not ${options.live ? "Quartz job XML or a crontab" : formats}.`);
}

async function readProperties(top: Spot, properties: Property[], options: ImportOptions): Promise<Section | undefined> {
  if (options.live)
    return top.fault('Include takes the job files that this one names. For its settings, use "jobhost import".');
  const { members, instanceName, jobFiles } = readQuartzSettings(properties);
  const roots: XmlElement[] = [];
  for (const reference of jobFiles) {
    const root = await readJobFile(reference);
    if (root && isJobFile(root)) roots.push(root);
    else root?.fault("This is not a Quartz job file, which starts with <job-scheduling-data> or <quartz>.");
  }
  return top.section({ ...members, ...readQuartzJobs(roots, options, instanceName) });
}

/** Quartz looked in the application's folder or on its class path. The nearest thing is the settings file's folder. */
async function readJobFile({ value, at }: Property): Promise<XmlElement | undefined> {
  const { name, problems } = at.file;
  const written = value.replaceAll("\\", "/").replace(/^(~\/?|classpath:\/?)/, "");
  const path = [
    isAbsolute(written) ? written : join(dirname(name), written),
    join(dirname(name), basename(written)),
  ].find(isFile);
  if (path === undefined)
    return at.note(
      `The job file ${basename(written)} was not found, so its jobs are missing here. Put it beside this file, or import it by itself.`,
    );
  const bytes = readBytes(path, problems);
  const file = bytes && openFile(path, bytes, problems);
  return file && rootOf(file);
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

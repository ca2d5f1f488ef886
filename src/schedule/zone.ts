import { windowsIana } from "./libraries.js";
import { nearest } from "./nearest.js";
import { cachedOffsets } from "./offsets.js";
import { ScheduleError } from "./timing.js";
import type { Warning } from "./warning.js";

export interface Zone {
  /** The IANA id. */
  readonly id: string;
  /** For an abbreviation such as EST or IST: names the zone that was chosen. */
  readonly warning: Warning | undefined;
  /** Milliseconds to add to UTC to get the time on the zone's clocks. */
  offsetAt(time: number): number;
}

export const UTC: Zone = { id: "UTC", warning: undefined, offsetAt: () => 0 };
const ABBREVIATION = /^[a-z]{2,3}t$/i;

const zones = new Map<string, Zone>(["utc", "etc/utc", "gmt", "z"].map((name) => [name, UTC]));

/** The zone for an IANA or Windows id, in any case. */
export function resolveZone(id: string): Zone {
  const name = String(id).trim();
  let zone = zones.get(name.toLowerCase());
  if (!zone) {
    zone = findZone(name);
    zones.set(name.toLowerCase(), zone);
  }
  return zone;
}

function findZone(name: string): Zone {
  const canonical = canonicalId(name);
  if (canonical === "UTC") return UTC;
  if (canonical === undefined) return windowsZone(name);
  if (!ABBREVIATION.test(name)) return createZone(properlySpelled(name, canonical));
  return createZone(canonical, {
    code: "zone-abbreviation",
    message:
      `"${name}" is an abbreviation, and was read as ${canonical}, which may not be the place or the summer time you mean. ` +
      "Write an IANA id such as America/New_York.",
  });
}

function createZone(id: string, warning?: Warning): Zone {
  return { id, warning, offsetAt: cachedOffsets(id) };
}

function canonicalId(name: string): string | undefined {
  // Node 22 takes "+01:00" for a zone and Node 20 does not; settings must mean the same on both.
  if (!/^[a-z]/i.test(name)) return undefined;
  try {
    return new Intl.DateTimeFormat("en-US", { timeZone: name }).resolvedOptions().timeZone;
  } catch {
    return undefined;
  }
}

// Intl answers Asia/Calcutta for Asia/Kolkata. People expect to see the name that they wrote.
function properlySpelled(name: string, canonical: string): string {
  if (sameName(name, canonical)) return canonical;
  const aliases = windowsIana().IANA_ALIAS_MAP.flatMap((entry): readonly string[] => entry.alias);
  return aliases.find((alias) => sameName(alias, name)) ?? name.toLowerCase().replace(/(?<![a-z])[a-z]/g, upperCase);
}

function windowsZone(name: string): Zone {
  const id = windowsIana().WINDOWS_TO_IANA_MAP.find(
    (entry) => entry.territory === "001" && sameName(entry.windowsName, name),
  )?.iana[0];
  if (id === undefined) throw new ScheduleError(`"${name}" is not a known time zone. ${cure(name)}`, "TimeZoneId");
  return resolveZone(id);
}

function cure(name: string): string {
  const ianaIds = Intl.supportedValuesOf("timeZone");
  const windowsIds = windowsIana().WINDOWS_TO_IANA_MAP.map((entry) => entry.windowsName);
  const city = nearest(cityOf(name), ianaIds.map(cityOf));
  const guess = nearest(name, [...ianaIds, ...windowsIds]) ?? ianaIds.find((id) => cityOf(id) === city);
  const advice = 'Write an IANA id such as Europe/Berlin, or a Windows id such as "W. Europe Standard Time".';
  // The nearest spelling to an offset or an abbreviation is somewhere else altogether.
  return guess && !/\d/.test(name) && !ABBREVIATION.test(name) ? `Did you mean ${guess}?` : advice;
}

const cityOf = (id: string): string => id.slice(id.lastIndexOf("/") + 1);
const sameName = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();
const upperCase = (text: string): string => text.toUpperCase();

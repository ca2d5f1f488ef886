// The TZIDs that files use without defining them.
import { windowsIana } from "../libraries.js";
import { ScheduleError } from "../timing.js";
import { HOUR, MINUTE } from "../units.js";
import { resolveZone, type Zone } from "../zone.js";

const OFFSET = /^\(?(?:UTC|GMT)(?: ?([+-])(\d\d?)(?:[:.]?(\d\d))?)?(?:\)|$)/i;

/** An IANA or Windows id, one behind a vendor's prefix, or a label from Outlook's list of zones. */
export function namedZone(id: string): Zone {
  const segments = id.split("/");
  const ids = [
    id,
    id.replace(/ (?:Daylight|Summer) /i, " Standard "),
    ...[3, 2, 1].map((n) => segments.slice(-n).join("/")),
  ];
  for (const each of new Set(ids)) {
    const zone = known(each);
    if (zone) return zone;
  }
  return labelledZone(id) ?? resolveZone(id);
}

function known(id: string): Zone | undefined {
  try {
    return resolveZone(id);
  } catch (error) {
    if (error instanceof ScheduleError) return undefined;
    throw error;
  }
}

/** `(UTC+01:00) Amsterdam, Berlin, Bern` and `(UTC-05:00) Eastern Time (US & Canada)` name places that IANA has too. */
function labelledZone(label: string): Zone | undefined {
  const [prefix = "", sign, hours = 0, minutes = 0] = OFFSET.exec(label) ?? [];
  const offset = (sign === "-" ? -1 : 1) * (Number(hours) * HOUR + Number(minutes) * MINUTE);
  const ids = windowsIana().IANA_ALIAS_MAP.flatMap((entry): readonly string[] => entry.alias);
  const zone = label
    .slice(prefix.length)
    .split(/[,;:/()]/)
    .map(
      (place) =>
        `/${place
          .trim()
          .replace(/ time$/i, "")
          .replaceAll(" ", "_")
          .toLowerCase()}`,
    )
    .flatMap((place) => ids.filter((id) => id.toLowerCase().endsWith(place)))
    .flatMap((id) => known(id) ?? [])
    .find((each) => prefix === "" || hasHad(each, offset));
  if (zone || prefix === "") return zone;
  const isBare = prefix === label || /Coordinated Universal/i.test(label);
  const message = `"${label}" names no place that is known, so it has no summer time. Write an IANA id such as Europe/Berlin.`;
  return { id: label, warning: isBare ? undefined : { code: "calendar-file", message }, offsetAt: () => offset };
}

/** A label shows the winter offset of its day, and some places have moved since. */
function hasHad(zone: Zone, offset: number): boolean {
  return [2005, 2013, 2025].some(
    (year) => Math.min(zone.offsetAt(Date.UTC(year, 0)), zone.offsetAt(Date.UTC(year, 6))) === offset,
  );
}

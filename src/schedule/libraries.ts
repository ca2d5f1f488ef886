import { createRequire } from "node:module";

// Together these take about 60 ms to load, and most hosts need one or two of them.
function lazy<Library>(name: string): () => Library {
  let library: Library | undefined;
  return () => (library ??= createRequire(import.meta.url)(name) as Library);
}

export const cronParser = lazy<typeof import("cron-parser")>("cron-parser");
export const cronstrue = lazy<{ toString(expression: string, options: object): string }>("cronstrue");
export const luxon = lazy<typeof import("luxon")>("luxon");
export const rruleTemporal = lazy<typeof import("rrule-temporal")>("rrule-temporal");
export const windowsIana = lazy<typeof import("windows-iana")>("windows-iana");

/** Given with each call of luxon, whose defaults the application may have changed. */
export const inEnglish = { locale: "en-US", numberingSystem: "latn", outputCalendar: "gregory" } as const;

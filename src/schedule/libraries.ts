// Together these take about 60 ms to load, and most hosts need one or two of them.
function lazy<Library>(load: () => Library): () => Library {
  let library: Library | undefined;
  return () => (library ??= load());
}

export const cronParser = lazy<typeof import("cron-parser")>(() => require("cron-parser"));
export const cronstrue = lazy<{ toString(expression: string, options: object): string }>(() => require("cronstrue"));
export const luxon = lazy<typeof import("luxon")>(() => require("luxon"));
export const rruleTemporal = lazy<typeof import("rrule-temporal")>(() => require("rrule-temporal"));
export const windowsIana = lazy<typeof import("windows-iana")>(() => require("windows-iana"));

/** Given with each call of luxon, whose defaults the application may have changed. */
export const inEnglish = { locale: "en-US", numberingSystem: "latn", outputCalendar: "gregory" } as const;

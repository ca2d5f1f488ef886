export type WarningCode =
  | "ambiguous"
  | "calendar-file"
  | "conflict"
  | "encoding"
  | "import"
  | "import-zone"
  | "lapsed"
  | "never-fires"
  | "no-effect"
  | "zone-abbreviation";

/** Something that is valid, and may not be what its writer meant. Programs go by the code. */
export interface Warning {
  readonly code: WarningCode;
  readonly message: string;
}

export const neverFires = (warnings: readonly Warning[]): boolean =>
  warnings.some(({ code }) => code === "never-fires");

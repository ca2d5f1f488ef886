export interface ImportOptions {
  /** The file is read through `Include`, so no option of the command applies. */
  live: boolean;
  now: number;
  /** The zone of the machine that the file comes from. */
  zone?: string;
  /** Whether a crontab's lines name a user. Worked out from the file unless given. */
  userColumn?: boolean;
  /** The user that this process runs as. */
  user: string | undefined;
}

/** Said once for a file, at the first schedule that depends on it. */
export const zoneNote = (scheduler: string, { live }: ImportOptions): string =>
  `${scheduler} reads a schedule with no zone in its machine's zone. Here it is read in the project's TimeZoneId, or else its DisplayTimeZoneId, or else UTC. ` +
  (live ? "Set TimeZoneId to that machine's zone." : "Give that machine's zone with --zone.");

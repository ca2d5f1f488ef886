// The answers that only the dashboard asks for.
import type { RunInfo } from "../../model/info.js";

export type Mark = Pick<RunInfo, "id" | "state" | "dueAt" | "startedAt" | "finishedAt">;

/** A job's row of the timeline. */
export interface Lane {
  key: string;
  name: string;
  namespace: string;
  runs: Mark[];
  fires: Date[];
  /** Where there are too many to draw. */
  moreBefore: Date | null;
  moreAfter: Date | null;
}

export interface Preview {
  description: string;
  dialect: string | undefined;
  zone: string;
  warnings: string[];
  times: Date[];
}

export type BulkLine = { done: number } | { count: number } | { fault: string };

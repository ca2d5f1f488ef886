import type { ComponentChildren } from "preact";
import type { JobInfo, PauseInfo, RunInfo, SchedulerStatus } from "../../model/info.js";
import type { JobSummary, RunSummary } from "../run-summary.js";

/** A value of the API's, as JSON brings it. */
export type Wire<T> = T extends Date ? string : T extends object ? { [Key in keyof T]: Wire<T[Key]> } : T;

export type Status = Wire<SchedulerStatus> & { access: "full" | "read" };
export type Run = Wire<RunInfo>;
export type ListedRun = Wire<RunSummary>;
export type Job = Wire<Omit<JobInfo, "recent">>;
export type ListedJob = Wire<JobSummary>;
export type Pause = Wire<PauseInfo>;

export interface Page<Item> {
  items: Item[];
  total: number;
  next: string | null;
}

export type Query = Record<string, string | undefined>;
export type Values = Record<string, string | number | boolean | null | undefined>;

/** What a page is drawn from. */
export interface Visit {
  id: string;
  query: Query;
  status: Status;
}

export interface View {
  title: string;
  content: ComponentChildren;
  /** How soon it is loaded again. */
  interval?: number;
}

export interface Children {
  children?: ComponentChildren;
}

import type { JobInfo, RunInfo } from "../model/info.js";

/** A run as lists give it: without the parts that can be large. */
export type RunSummary = Omit<
  RunInfo,
  "data" | "result" | "error" | "log" | "logDropped" | "earlierAttempts" | "steps"
>;

export type JobSummary = Omit<JobInfo, "recent"> & { recent: RunSummary[] };

export function summaryOf(run: RunSummary & Partial<RunInfo>): RunSummary {
  const {
    data: _data,
    result: _result,
    error: _error,
    log: _log,
    logDropped: _logDropped,
    earlierAttempts: _earlierAttempts,
    steps: _steps,
    ...summary
  } = run;
  return summary;
}

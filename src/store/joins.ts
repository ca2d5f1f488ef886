// `AfterAll`. The PostgreSQL store does the same in SQL.
import type { RunRow } from "./rows.js";

/** One parent's success, for a job that waits for several. */
export interface Join {
  /** The run to make if this is the last. Its input is a JSON object, which then gets the marks as `all`. */
  run: RunRow;
  parents: readonly string[];
  parent: string;
  /** JSON, opaque to the store. */
  mark: string;
}

/** The marks of the parents that have succeeded since the job last followed them. */
export type Marks = readonly (readonly [parent: string, mark: string])[];

export function arrive(earlier: Marks, { run, parents, parent, mark }: Join): { marks: Marks; run?: RunRow } {
  const marks = new Map(earlier).set(parent, mark);
  if (!parents.every((each) => marks.has(each))) return { marks: [...marks] };
  const all = parents.map((each) => marks.get(each)).join(",");
  return { marks: [], run: { ...run, input: `${run.input?.slice(0, -1)},"all":[${all}]}` } };
}

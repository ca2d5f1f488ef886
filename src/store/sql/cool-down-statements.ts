// The statements with which a claim, or a query about waiting runs, finds out which permits are cooling down. They read
// the lists that claim-statements.ts builds.

import type { PermitUse } from "../claim.js";
import type { CoolDownState } from "../cool-downs.js";
import { isCoolDownEntry, limitJobTypes, permitTypes, runningRunsOf } from "./claim-statements.js";
import type { Dialect } from "./driver.js";

/** Most stores have no cool-down at all. This cheap condition spares them `coolDownStates`. */
export const hasCoolDowns = ({ prefix }: Dialect): string => `((SELECT min(name) FROM ${prefix}cool_downs) IS NOT NULL
  OR (SELECT min(job) FROM ${prefix}outbox WHERE ${isCoolDownEntry}) IS NOT NULL)`;

export type PermitCoolDown = CoolDownState & { ordinal: number };

/** Selects a `PermitCoolDown` for each permit that has one. */
export function coolDownStates(dialect: Dialect, permits: string, limitJobs: string): string {
  const { prefix, rows, joinEach, equalsKey, characterCount } = dialect;
  // After the limit's name and a slash, a permit's name has the `Per` key that the run's tenant must contain.
  const keys = "':' || q.tenant || ':'";
  const hasKey = `replace(${keys}, ':' || substr(name, ${characterCount}(breaker_limit) + 2) || ':', '') <> ${keys}`;
  return `SELECT ordinal, coalesce("until", 0) AS "until", trial_at AS "trialAt", is_pending AS "isPending",
      trial_at IS NOT NULL AND EXISTS (SELECT 1 FROM ${rows(limitJobs, limitJobTypes)} AS counted
        ${joinEach("queue", "q", runningRunsOf("counted.job"))}
        WHERE counted."limit" = breaker_limit AND q.claimed_at >= trial_at AND (counted.host IS NULL OR q.host = counted.host)
          AND (name = breaker_limit OR ${hasKey})) AS "hasTrial"
    FROM (SELECT ordinal, permit.name, breaker_limit, c."until",
        CASE WHEN c.breaker = 'tripped' AND breaker_limit IS NOT NULL THEN c.trial_at END AS trial_at,
        EXISTS (SELECT 1 FROM ${prefix}outbox WHERE ${isCoolDownEntry} AND job = permit.name) AS is_pending
      FROM ${rows(permits, permitTypes)} AS permit LEFT JOIN ${prefix}cool_downs AS c ON c.name ${equalsKey("permit.name")}) AS found
    WHERE "until" IS NOT NULL OR is_pending`;
}

/** `startsAllowed` in cool-downs.ts, over the columns of `coolDownStates`. Null stands for any number. */
export const startsAllowedSql = (now: string): string => `CASE WHEN "isPending" OR "until" > ${now} THEN 0
  WHEN "trialAt" IS NULL THEN NULL WHEN "trialAt" > ${now} OR "hasTrial" THEN 0 ELSE 1 END`;

export function withCoolDowns(uses: PermitUse[], states: readonly PermitCoolDown[]): PermitUse[] {
  for (const { ordinal, until, trialAt, hasTrial, isPending } of states)
    (uses[ordinal] as PermitUse).coolDown = {
      until,
      trialAt,
      hasTrial: Boolean(hasTrial),
      isPending: Boolean(isPending),
    };
  return uses;
}

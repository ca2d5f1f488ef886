// Turns the limits that apply to a job into the permits that one of its runs needs: one for each concurrency and one
// for each rate. The dispatcher sends them with a claim, and wait-reasons.ts asks the store how much of each is in use.

import type { LimitDefinition } from "../../model/plan.js";
import type { LimitScope, Permit } from "../../store/claim.js";
import { keyOfTenant } from "../../store/tenants.js";

/** A limit, with the versions of all live hosts merged into it. */
export interface Limit extends LimitScope {
  /** `job:` and a job's id, or `limit:` and a named limit's id. Under `RunOn: EveryHost`, `name` adds the host to it. */
  owner: string;
  breaker: LimitDefinition["breaker"];
  /** The id of a `Per`. If set, the limit applies separately to each of its values. */
  per: string | null;
  /** The most runs that are running at once, or null for no maximum. */
  concurrency: number | null;
  /** Each rate allows at most `count` starts in any sliding `window`. */
  rates: readonly { count: number; window: number }[];
}

export interface NamedPermit extends Permit {
  /** Tells this permit from all others. For a concurrency it is the permit's name. */
  id: string;
  /** Whether it belongs to one value of a `Per`. */
  isKeyed: boolean;
}

/** False for a limit that only a cool-down can make a run wait for, such as the own limit of a job with `Overlap: Allow`. */
export const restricts = ({ concurrency, rates, breaker }: Limit): boolean =>
  concurrency !== null || rates.length > 0 || breaker !== null;

export const permitNameOf = ({ name, per }: Limit, tenant: string): string =>
  per === null ? name : `${name}/${keyOfTenant(tenant, per)}`;

/** Every limit gives at least one permit, because a cool-down applies to permits. */
export function permitsOf(limit: Limit, tenant: string): NamedPermit[] {
  const { per, concurrency, rates } = limit;
  const isKeyed = per !== null;
  const name = permitNameOf(limit, tenant);
  const longest = rates.toSorted((a, b) => b.window - a.window)[0];
  const permits = rates.map((rate): NamedPermit => {
    const { count: cap, window } = rate;
    return { id: `${name} ${cap}/${window}`, name, limit, isKeyed, cap, window, recordsStarts: rate === longest };
  });
  if (concurrency !== null || permits.length === 0)
    permits.push({ id: name, name, limit, isKeyed, cap: concurrency ?? Infinity, window: null, recordsStarts: false });
  return permits;
}

/** Splits a limit's `owner` into its kind and the id of the job or of the named limit. */
export function parseOwner(owner: string): { scope: "job" | "named"; id: string } {
  return { scope: owner.startsWith("job:") ? "job" : "named", id: owner.slice(owner.indexOf(":") + 1) };
}

// Lists the cool-downs and tripped circuit breakers for the status and for breakers.ts, and implements
// `Scheduler.endCoolDown`. engine/outbox/cool-downs.ts has the rules that start them.

import { type ActiveLimit, Limits } from "../engine/admission/limits.js";
import { parseOwner } from "../engine/admission/permits.js";
import type { CoolDownInfo } from "../model/info.js";
import { SchedulerError } from "../model/scheduler.js";
import { nearest } from "../schedule/nearest.js";
import type { CoolDownRow } from "../store/cool-downs.js";
import { identifierOf } from "./arguments.js";
import type { Control } from "./control.js";

export const maxCoolDownsListed = 100;

export async function listCoolDowns(control: Control): Promise<CoolDownInfo[]> {
  const { store, plan, clock } = control.access;
  const now = clock.now();
  const rows = await store.coolDowns.active(now, maxCoolDownsListed);
  if (rows.length === 0) return [];
  const limits = Limits.of(plan, await control.clusterState());
  return rows.flatMap((row): CoolDownInfo | [] => {
    const active = activeLimitOf(row, limits);
    // An edit may have removed the limit or its breaker. Claims then ignore the row too.
    const isTripped = row.breaker === "tripped" && Boolean(active?.limit.breaker);
    if (!active || (!isTripped && row.until <= now)) return [];
    return {
      name: active.label,
      scope: active.scope,
      per: active.per,
      cause: isTripped ? "breaker" : "cool-down",
      since: new Date(row.since),
      until: new Date(Math.max(row.until, isTripped ? row.trialAt : 0)),
      runId: row.run,
      reason: row.reason && plan.redact(row.reason),
    };
  });
}

function activeLimitOf({ owner, name }: CoolDownRow, limits: Limits): ActiveLimit | undefined {
  const { scope, id } = parseOwner(owner);
  const candidates = scope === "job" ? limits.allOnJob(id) : limits.named(id);
  const [, perOfRow = null] = /\/([^/=]+)=[^/]*$/.exec(name.slice(owner.length)) ?? [];
  return candidates.find(({ limit }) => limit.owner === owner && limit.per === perOfRow);
}

/** If a named limit and a job have the same name, it applies to both. */
export async function endCoolDown(control: Control, name: string): Promise<void> {
  const { store, plan, log } = control.access;
  const id = (identifierOf(name ?? "", "The name of a limit or a job", 1000) as string).toLowerCase();
  await control.sync();
  const limits = Limits.of(plan, await control.clusterState());
  if (limits.named(id).length + limits.allOnJob(id).length === 0) {
    const names = [...plan.limits.values()]
      .map((limit) => limit.name)
      .concat([...plan.jobs.values()].map(({ key }) => key));
    const suggestion = nearest(name, names);
    throw new SchedulerError(
      "not-found",
      `There is no limit or job "${name}".${suggestion ? ` Did you mean ${suggestion}?` : ""}`,
    );
  }
  await store.coolDowns.end([`limit:${id}`, `job:${id}`]);
  log.write("info", `Ended any cool-down of ${name}.`);
  await control.sync();
}

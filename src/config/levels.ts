import { checkZone } from "./checks.js";
import { followerKeys } from "./followers.js";
import type { Problems } from "./problems.js";
import type { Group } from "./settings/definition.js";
import { readSet } from "./settings/read.js";
import { childOf, type Node } from "./tree.js";
import { type Report, scheduleKeys } from "./triggers.js";

/** What one of `Defaults`, a decorator, an entry or a trigger sets. */
export interface Level {
  node: Node | undefined;
  path: string;
  values: Record<string, unknown>;
}

export function readLevel(group: Group, node: Node | undefined, path: string, problems: Problems): Level {
  const values = readSet(group, node, path, problems);
  const given = scheduleKeys.filter((key) => values[key]);
  if (given.length > 1) {
    // A later layer's Every takes the place of an earlier one's Schedule.
    const rank = (key: string): number => childOf(node, key)?.source.rank ?? 0;
    for (const key of given) if (rank(key) < Math.max(...given.map(rank))) values[key] = null;
  }
  checkZone(values.TimeZoneId, node, "TimeZoneId", path, problems);
  return { node, path, values };
}

/** Whether the level says when its job runs. */
export const isTimed = ({ values, node }: Level): boolean =>
  Boolean(
    values.Schedule ||
      values.Every ||
      values.FixedDelay ||
      followerKeys.some((key) => String(values[key] ?? "")) ||
      childOf(node, "Triggers")?.children?.size,
  );

/** Reports a setting at the last level that sets it. */
export const reporter =
  (levels: Level[], problems: Problems): Report =>
  (setting, finding) => {
    const level = levels.findLast(({ node }) => childOf(node, setting)) ?? (levels.at(-1) as Level);
    const node = childOf(level.node, setting) ?? (level.node as Node);
    const path = setting ? `${level.path}:${setting}` : level.path;
    if (typeof finding === "string") problems.error(node, path, finding);
    else problems.warn(node, path, finding);
  };

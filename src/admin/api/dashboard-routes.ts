import * as v from "valibot";
import { compileTiming } from "../../schedule/compile.js";
import { resolveZone } from "../../schedule/zone.js";
import { count, jobFilter, text, time } from "./fields.js";
import { type Route, route } from "./route.js";

/** The most past runs, and the most coming ones, in one row of the timeline. */
const mostMarks = 120;
const previewed = 10;

/** What only the dashboard asks for. It is no part of the public API, and changes with the dashboard. */
export const dashboardRoutes: Route[] = [
  route({
    method: "get",
    path: "/dashboard/status",
    summary: "The status, and what the caller may do",
    answer: v.unknown(),
    handle: async ({ scheduler, access }) => ({ ...(await scheduler.status()), access }),
  }),
  route({
    method: "get",
    path: "/dashboard/timeline",
    summary: "The runs and coming fires of a page of jobs",
    query: { ...jobFilter, limit: count(1, 50, 25), from: time("Start."), now: time("Now."), to: time("End.") },
    answer: v.unknown(),
    async handle({ scheduler, query: { from, now, to, ...filter } }) {
      const { items: jobs, total } = await scheduler.jobs(filter);
      const items = [];
      for (const { key, name, namespace } of jobs) {
        const [past, accepted, running, fires] = await Promise.all([
          scheduler.history({ key, from, to: now, limit: mostMarks }),
          scheduler.history({ key, from: now, to, limit: mostMarks }),
          // A long run may have been due before the range began.
          scheduler.history({ key, state: "Running", limit: mostMarks }),
          scheduler.upcoming({ key, until: to, limit: mostMarks + 1 }),
        ]);
        const runs = new Map([...past.items, ...accepted.items, ...running.items].map((run) => [run.id, run]));
        items.push({
          key,
          name,
          namespace,
          runs: Array.from(runs.values(), ({ id, state, dueAt, startedAt, finishedAt }) => ({
            id,
            state,
            dueAt,
            startedAt,
            finishedAt,
          })),
          fires: fires.slice(0, mostMarks).map((fire) => fire.at),
          moreBefore: past.next === null ? null : past.items.at(-1)?.dueAt,
          moreAfter: fires[mostMarks]?.at ?? null,
        });
      }
      return { items, total };
    },
  }),
  route({
    method: "get",
    path: "/dashboard/preview",
    summary: "A schedule in words, and its coming times",
    query: { schedule: text("A schedule."), zone: v.optional(text("The zone to read it in.")) },
    answer: v.unknown(),
    async handle({ scheduler, dialect, query }) {
      const status = await scheduler.status();
      const zone = resolveZone(query.zone ?? status.zone);
      const timing = compileTiming({ Schedule: query.schedule }, { zone, dialect });
      const now = status.now.getTime();
      const times: Date[] = [];
      for (let at = timing.next(now, now); at !== null && times.length < previewed; at = timing.next(at, now))
        times.push(new Date(at));
      const warnings = [zone.warning ?? [], timing.warnings].flat().map(({ message }) => message);
      return { description: timing.describe(), dialect: timing.dialect, zone: timing.zone.id, warnings, times };
    },
  }),
];

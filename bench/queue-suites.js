// The suites for controlling a queue and for workflows, on PostgreSQL.
import { inTurns, measure, onPostgres } from "./measure.js";

const suite = (title, name, options, targetsOf) => () =>
  onPostgres(async (place) => {
    const row = await measure(`queue-control.${name}`, { ...options, ...place() });
    return { title, rows: { PostgreSQL: row }, targets: targetsOf(row) };
  });

const atMost = (column, limit) => (row) => [[column, row[column], limit]];

export const queueSuites = {
  outage: suite(
    "20,000 runs, 20 at once, and a service that is down for a minute",
    "outage",
    { runs: 20_000, seconds: 60 },
    atMost("failed attempts", 49),
  ),
  tenants: suite(
    "One run beside five tenants with 20,000 each, on five slots",
    "quietTenant",
    { runs: 20_000 },
    atMost("runs that passed it", 5),
  ),
  expiry: suite(
    "Another job while 1,000,000 runs expire",
    "expiry",
    { runs: 1_000_000, seconds: 240 },
    atMost("worst lateness, ms", 250),
  ),
  // The ratio varies much from one measurement to the next, so this suite takes the medians of three.
  children: () =>
    onPostgres(async (place) => {
      const options = () => ({ runs: 100_000, slots: 100, ...place() });
      const rows = await inTurns("queue-control.children", [["PostgreSQL", options]]);
      const ratio = rows.PostgreSQL["no parent, runs/s"] / rows.PostgreSQL["children, runs/s"];
      const targets = [["the rate with no parent against theirs", ratio, 1 / 0.7]];
      return { title: "100,000 empty children, 100 at once", rows, targets };
    }),
  waking: suite("Until a parent goes on", "waking", {}, (row) => Object.entries(row).map((figure) => [...figure, 50])),
  messages: suite(
    "Draining a job beside 1,000,000 runs that wait for a message",
    "besideWaiting",
    { runs: 1_000_000 },
    atMost("loss %", 20),
  ),
};

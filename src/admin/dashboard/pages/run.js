import { cancelButton } from "../actions.js";
import { get, runPath } from "../api.js";
import { h } from "../dom.js";
import { duration, elapsed, timeOfDay } from "../format.js";
import { table } from "../table.js";
import { waitInWords } from "../waiting.js";
import { badge, card, empty, facts, heading, jobLink, progressBar, sub, when } from "../widgets.js";

const json = (value) => h("pre", {}, JSON.stringify(value, null, 2));

export async function runPage({ id }) {
  const run = await get(runPath(id));
  const { error, reason, progress, startedAt } = run;
  const took = elapsed(run);
  const late = startedAt && Date.parse(startedAt) - Date.parse(run.dueAt);
  return {
    title: `${run.key} ${run.state}`,
    interval: run.state === "Running" ? 1000 : undefined,
    content: [
      heading([jobLink(run.key), badge(run.state)], `Run ${run.id} · trigger ${run.trigger}`, cancelButton(run)),
      facts({
        Scheduled: when(run.scheduledAt),
        Due: run.dueAt === run.scheduledAt ? null : when(run.dueAt),
        Started: startedAt && when(startedAt),
        Took: took === null ? null : [duration(took), sub(`after a wait of ${duration(late)}`)],
        Attempt: [run.attempt, run.host && sub(`on host ${run.host}`)],
      }),
      run.waitingFor && card("Waiting", h("p.body", {}, waitInWords(run))),
      progress && card("Progress", h("div.body", {}, progressBar(progress))),
      error && card("Error", h("pre.error", {}, errorText(error))),
      reason && !error && card("Why", h("p.body", {}, reason)),
      card("Log", run.log.length > 0 ? h("div.log", {}, run.log.map(logLine)) : empty("Nothing is logged.")),
      run.steps.length > 0 && card("Steps", stepTable(run.steps)),
      run.earlierAttempts.length > 0 && card("Earlier attempts", attemptTable(run.earlierAttempts)),
      run.data !== null && card("Data", json(run.data)),
      run.result !== null && card("Result", json(run.result)),
    ],
  };
}

function errorText({ name, message, stack, code, cause, errors = [] }) {
  const own = stack?.includes(message) ? stack : `${name}: ${message}\n${stack ?? ""}`.trimEnd();
  const inner = (label, error) => `${label}: ${errorText(error)}`.replaceAll("\n", "\n  ");
  const parts = [
    own,
    code !== undefined && `Code: ${code}`,
    ...errors.map((each) => inner("Among them", each)),
    cause && inner("Caused by", cause),
  ];
  return parts.filter(Boolean).join("\n");
}

const logLine = ({ time, level, message }) =>
  h(
    "div",
    { "data-level": level },
    h("time", { datetime: time }, timeOfDay(time)),
    h("span.level", {}, level),
    h("span", {}, message),
  );

function attemptTable(attempts) {
  const columns = {
    Attempt: ({ attempt }) => attempt,
    State: ({ state }) => badge(state),
    Ended: ({ finishedAt }) => when(finishedAt),
    Took: (attempt) => duration(elapsed(attempt) ?? 0),
    Note: ({ reason }) => reason,
  };
  return table("attempts", columns, attempts, ({ attempt }) => attempt);
}

function stepTable(steps) {
  const columns = {
    Step: ({ name }) => name,
    Started: ({ startedAt }) => when(startedAt),
    Took: (step) => duration(elapsed(step)),
    Value: ({ kind, value, finishedAt }) =>
      kind === "sleep" ? ["Sleeps until ", when(finishedAt)] : JSON.stringify(value),
  };
  return table("steps", columns, steps, ({ name }) => name);
}

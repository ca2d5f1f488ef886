import { HOUR, MINUTE } from "../schedule/units.js";
import type { Alert, Ledger } from "./ledger.js";
import type { Shelf } from "./shelves.js";
import type { Receipt } from "./web.js";

export interface Route {
  hostId: string;
  /** Whether all that waits goes as one message, and only so often. */
  summarises: boolean;
  now(): number;
  send(alerts: readonly Alert[], dropped: number): Promise<Receipt>;
  warn(message: string): void;
}

/** A round begins no message after `roundLasts`, and a message takes 10 s at most. */
const roundLasts = 5000;
const lease = 20_000;
const mostInRound = 20;
/** So many messages to people in any such time. Every chat service allows more. */
const pace = { count: 5, window: 2 * MINUTE, gap: 1000 };
const triesOfRefused = 3;

/** Delivers a channel's outbox, in order, on one host at a time. */
export class Courier {
  /** What has been sent, until the ledger says so. */
  #unsettled: { done: Alert[]; failure?: { alerts: Alert[]; receipt: Receipt } } | undefined;

  constructor(private readonly shelf: Shelf) {}

  async deliver(route: Route, stop: AbortSignal): Promise<void> {
    while (!stop.aborted) {
      const { alerts, dropped, complaint } = await this.shelf.update((ledger) => ({
        complaint: this.#settle(ledger, route),
        dropped: ledger.dropped,
        alerts: claim(ledger, route),
      }));
      this.#unsettled = undefined;
      if (complaint) route.warn(complaint);
      if (alerts.length === 0) return;
      await this.#round(route.summarises ? [alerts] : alerts.map((alert) => [alert]), dropped, route);
    }
  }

  async #round(messages: Alert[][], dropped: number, route: Route): Promise<void> {
    const [done, from] = [[] as Alert[], route.now()];
    this.#unsettled = { done };
    for (const alerts of messages) {
      const receipt = await route.send(alerts, dropped);
      if (receipt.ok) done.push(...alerts);
      else this.#unsettled.failure = { alerts, receipt };
      if (!receipt.ok || route.now() - from > roundLasts) return;
    }
  }

  /** Returns what the log is to say. */
  #settle(ledger: Ledger, route: Route): string | undefined {
    if (!this.#unsettled) return undefined;
    const { done, failure } = this.#unsettled;
    const now = route.now();
    const remove = (alerts: Alert[]): void => {
      const ids = new Set(alerts.map(({ id }) => id));
      ledger.outbox = ledger.outbox.filter(({ id }) => !ids.has(id));
    };
    const { dropped } = ledger;
    if (ledger.sender?.host === route.hostId) ledger.sender = undefined;
    remove(done);
    if (done.length > 0)
      Object.assign(ledger, { fault: undefined, dropped: 0, sent: [...ledger.sent, now].slice(-pace.count) });
    if (!failure) return dropped > 0 ? `has dropped ${dropped} alerts that it could not deliver.` : undefined;
    const { said, retryAfter = 0, isRefusal } = failure.receipt;
    const count = (ledger.fault?.count ?? 0) + 1;
    ledger.fault = {
      count,
      reason: said,
      retryAt: now + Math.max(Math.min(retryAfter, HOUR), Math.min(1000 * 2 ** count, 5 * MINUTE)),
    };
    // A message that the receiver cannot take must not hold up the rest.
    if (isRefusal && count % triesOfRefused === 0) {
      remove(failure.alerts);
      ledger.dropped += failure.alerts.length;
    }
    return count === 1 ? `could not deliver, and tries again. ${said}` : undefined;
  }
}

function claim(ledger: Ledger, { hostId, summarises, now: clock }: Route): Alert[] {
  const { sender, fault, sent, outbox } = ledger;
  const now = clock();
  // A time too far ahead comes from a clock that has been set back since.
  const isAhead = (time: number | undefined, most: number): boolean =>
    time !== undefined && time > now && time <= now + 2 * most;
  const isTaken = sender?.host !== hostId && isAhead(sender?.until, lease);
  const isHasty =
    isAhead((sent.at(-1) ?? 0) + pace.gap, pace.window) ||
    isAhead((sent.at(-pace.count) ?? 0) + pace.window, pace.window);
  if (outbox.length === 0 || isTaken || isAhead(fault?.retryAt, HOUR) || (summarises && isHasty)) return [];
  ledger.sender = { host: hostId, until: now + lease };
  return outbox.slice(0, summarises ? undefined : mostInRound);
}

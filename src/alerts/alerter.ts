import { setMaxListeners } from "node:events";
import { type Alarms, alarmsOf, type Scope, unhealthy } from "../control/alarms.js";
import type { Control } from "../control/control.js";
import type { Log } from "../logging/logger.js";
import type { Finding } from "../model/info.js";
import type { AlertEvent } from "../model/listener.js";
import type { Plan } from "../model/plan.js";
import { Courier, type Route } from "./courier.js";
import { type Ledger, observe, openAlarms } from "./ledger.js";
import { isForPeople, send } from "./send.js";
import { ownShelf, type Shelf, sharedShelf } from "./shelves.js";
import { eventFor } from "./words.js";

/** What alerts and pings need of their host. */
export interface Surroundings {
  control: Control;
  log: Log;
  /** What is wrong with this host itself. Asking never waits for the store. */
  problems(): Finding[];
  /** Whether the store can be used. */
  isInTouch(): boolean;
  isReady(): Promise<boolean>;
  /** There if any listener wants alerts. */
  tell: ((event: AlertEvent) => void) | undefined;
  fault(error: unknown): void;
}

type Channel = Scope & Pick<Route, "summarises" | "send"> & { name: string; remind: number | null };

/** One ledger of a channel, with what is being done about it. */
interface Desk {
  shelf: Shelf;
  courier: Courier;
  observing?: Promise<void>;
  delivering?: Promise<void>;
}

/** A store that is away for less than this is not worth a message. */
const blip = 5000;

/** Announces changes on every channel. Nothing waits for it. */
export class Alerter {
  readonly #desks = new Map<string, Desk>();
  readonly #stop = new AbortController();
  #cutOffSince: number | undefined;

  constructor(private readonly host: Surroundings) {
    setMaxListeners(0, this.#stop.signal);
  }

  look(): void {
    const { control, problems, isInTouch } = this.host;
    const { clock, plan } = control.access;
    const now = clock.now();
    this.#cutOffSince = isInTouch() ? undefined : (this.#cutOffSince ?? now);
    const since = this.#cutOffSince;
    const findings = problems().filter(({ check }) => check !== "configuration");
    const own: Alarms = {
      raised:
        since !== undefined && now - since >= blip && findings.length > 0 ? [unhealthy("store", findings, since)] : [],
      judge: () => (since === undefined ? "over" : "unknown"),
    };
    for (const channel of this.#channels(plan)) {
      const id = channel.name.toLowerCase();
      this.#tend(
        this.#desk(`own ${id}`, () => ownShelf(now)),
        channel,
        async () => own,
      );
      if (since === undefined)
        this.#tend(
          this.#desk(`shared ${id}`, () => sharedShelf(control, id)),
          channel,
          (ledger) => alarmsOf(control, channel, openAlarms(ledger), problems()),
        );
    }
  }

  /** Resolves once all that is under way has been done. */
  async idle(): Promise<void> {
    for (const desk of this.#desks.values())
      while (desk.observing ?? desk.delivering) await (desk.observing ?? desk.delivering);
  }

  abort(): void {
    this.#stop.abort();
  }

  #channels(plan: Plan): Channel[] {
    const { tell } = this.host;
    const channels = plan.channels.map(
      (channel): Channel => ({
        ...channel,
        summarises: isForPeople(channel.way),
        send: (alerts, dropped) => send(channel.way, alerts, dropped, plan, this.#stop.signal),
      }),
    );
    if (!tell) return channels;
    const toListeners: Route["send"] = async (alerts) => {
      for (const alert of alerts) tell(eventFor(alert, plan));
      return { ok: true, said: "" };
    };
    // No key of the settings can be a colon.
    return [
      ...channels,
      { name: ":", jobs: [], namespaces: [], failures: 1, remind: null, summarises: false, send: toListeners },
    ];
  }

  #desk(id: string, newShelf: () => Shelf): Desk {
    let desk = this.#desks.get(id);
    if (!desk) {
      const shelf = newShelf();
      desk = { shelf, courier: new Courier(shelf) };
      this.#desks.set(id, desk);
    }
    return desk;
  }

  /** The alarms are read after the ledger, so a host that is behind cannot undo what another has announced. */
  #tend(desk: Desk, channel: Channel, alarms: (ledger: Ledger) => Promise<Alarms>): void {
    const { control, log, fault } = this.host;
    const { clock, runs } = control.access;
    const warn = (message: string): void => log.write("warn", `The alert channel ${channel.name} ${message}`);
    const route = { ...channel, hostId: runs.hostId, now: () => clock.now(), warn };
    const deliver = (): void => {
      desk.delivering ??= desk.courier
        .deliver(route, this.#stop.signal)
        .catch(fault)
        .finally(() => {
          desk.delivering = undefined;
        });
    };
    desk.observing ??= desk.shelf
      .update(async (ledger) => observe(ledger, await alarms(ledger), channel.remind, clock.now()))
      .then(deliver, fault)
      .finally(() => {
        desk.observing = undefined;
      });
  }
}

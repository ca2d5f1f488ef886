// Runs several test hosts on one store, for tests of behaviour in a cluster.

import { StoreError } from "../../src/store/store.js";
import { hostWith } from "./jobs.js";
import { intercepted, stores } from "./stores.js";

/** Returns a function that starts a host. Each host has its own manual clock, and is frozen while that stands still. */
export function clusterOn(kind, jobs, heartbeatInterval = 10_000) {
  const connect = stores[kind]();
  return async (entries, { at = "10:00:00", ...options } = {}) => {
    let real = null;
    let dead = false;
    let closed = null;
    const store = (row) => {
      let noteClosing = null;
      closed = new Promise((resolve) => {
        noteClosing = resolve;
      });
      real = Object.assign(connect(row), { heartbeatInterval });
      return intercepted(real, (name, call) => {
        if (dead) return Promise.reject(new StoreError("The host is dead.", true));
        // Drop notifications. They arrive in real time, and would make a frozen host act.
        if (name === "open") return call({ onNewWork() {}, onControlChange() {} });
        const answer = call();
        if (name === "close") noteClosing(answer);
        return answer;
      });
    };
    const now = at.includes("T") ? at : `2026-03-02T${at}Z`;
    const host = await hostWith(jobs, entries, {
      now,
      store,
      ...options,
      settings: { ShutdownTimeout: "1s", ...options.settings },
    });
    const { stop } = host;
    return Object.assign(host, {
      // On a manual clock, `stop` can give up on a real database while the host is still leaving the cluster. The store
      // is closed after that, so wait for it here.
      stop: () => stop().then(() => (dead ? undefined : closed)),
      /** Removes the host from the cluster, as other hosts do when it has been frozen for too long. */
      loseLease: () => real.cluster.leave(),
      /** Simulates a SIGKILL, after which the other hosts have declared this host dead. */
      kill() {
        dead = true;
        return real.close();
      },
      history: async (key) => (await host.scheduler.history({ key, limit: 100_000 })).items.reverse(),
    });
  };
}

/** Advances the hosts' clocks together, `step` seconds at a time. */
export async function together(hosts, seconds, step = 1) {
  for (let passed = 0; passed < seconds; passed += step) for (const host of hosts) await host.advance(`${step}s`);
}

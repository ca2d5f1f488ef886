// The suites for the process pool, and for the watchdog of the event loop.
import { measure, table } from "./measure.js";

const median = (rows, column) => rows.map((row) => row[column]).sort((a, b) => a - b)[Math.floor(rows.length / 2)];

export const hostsSuites = {
  async pool() {
    const rows = await table("hosts.isolated", [
      ["Process", { isolation: "Process", runs: 40 }],
      ["Pool", { isolation: "Pool", runs: 10_000 }],
    ]);
    const share = (100 * rows.Process["runs/s"]) / rows.Pool["runs/s"];
    return {
      title: "Empty isolated runs, two at once",
      rows,
      targets: [["the rate of Process, in % of that of Pool", share, 1]],
    };
  },

  async watchdog() {
    const samples = { without: { starts: [], fires: [] }, with: { starts: [], fires: [] } };
    // The two take turns, so that a change in the machine's load affects both.
    for (let round = 0; round < 9; round++)
      for (const [name, { starts, fires }] of Object.entries(samples)) {
        const watchesEventLoop = name === "with";
        starts.push(await measure("hosts.firstRun", { watchesEventLoop }));
        fires.push(await measure("hosts.fires", { watchesEventLoop, jobs: 5000, seconds: 8 }));
      }
    const [off, on] = Object.values(samples).map(({ starts, fires }) => ({
      "CPU µs/fire": median(fires, "cpu"),
      MB: median(starts, "MB"),
      "first run ms": median(starts, "ms"),
    }));
    return {
      title: "The cost of the watchdog",
      rows: { without: off, with: on },
      targets: [
        ["the extra CPU of a fire, in %", 100 * (on["CPU µs/fire"] / off["CPU µs/fire"] - 1), 5],
        ["the extra MB", on.MB - off.MB, 15],
        ["the extra ms until the first run", on["first run ms"] - off["first run ms"], 20],
      ],
    };
  },
};

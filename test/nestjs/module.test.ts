import "reflect-metadata";
import { Inject, Injectable, Module, Scope } from "@nestjs/common";
import { NestFactory, REQUEST } from "@nestjs/core";
import { expect, test } from "vitest";
import { JobhostModule, Scheduler } from "../../src/nestjs/index.js";
import { section } from "../support/jobs.js";
import { eventually, folder } from "../support/processes.js";

test("each attempt has a scope of its own, and runs end before any provider is destroyed", async () => {
  const events = [];
  let release = null;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  class Database {
    onModuleDestroy = () => events.push("database closed");
  }
  class Scoped {
    static key = "Scoped";
    constructor(context) {
      this.runId = context.runId;
    }
    async execute({ runId }) {
      events.push(`begins in its own scope: ${runId === this.runId}`);
      await released;
      events.push("ends");
    }
  }
  Injectable({ scope: Scope.REQUEST })(Scoped);
  Inject(REQUEST)(Scoped, undefined, 0);
  const useFactory = async () => ({
    root: folder(),
    settings: {
      ...section({ Scoped: { Schedule: "manual", Overlap: "Allow" } }),
      Logging: { LogLevel: { Default: "None" } },
    },
    listeners: [{ stopping: () => void setImmediate(release) }],
  });
  class App {}
  Module({ imports: [JobhostModule.forRootAsync({ useFactory })], providers: [Database, Scoped] })(App);

  const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
  await Promise.all([app.get(Scheduler).run(Scoped), app.get(Scheduler).run(Scoped)]);
  await eventually(() => events.length === 2);
  await app.close();
  expect(events).toEqual([...Array(2).fill("begins in its own scope: true"), "ends", "ends", "database closed"]);
});

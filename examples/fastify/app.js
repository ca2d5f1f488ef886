import Fastify from "fastify";
import { createHost, defineJob } from "jobhost";

const charge = defineJob("Charge", ({ logger, data }) => logger.info("charged", { orderId: data.orderId }));
const tidy = defineJob("Tidy", { Schedule: "@hourly" }, ({ logger }) => logger.info("tidied"));

export function createApp(logger = true) {
  const app = Fastify({ logger });
  // Fastify's logger is pino.
  const host = createHost({ jobs: [charge, tidy], logger: app.log });
  app.addHook("onReady", () => host.start());
  app.addHook("onClose", () => host.stop());

  const admin = host.adminHandler({ basePath: "/jobs" });
  // In onRequest, Fastify has not yet read the body.
  const onRequest = async (request, reply) => {
    reply.hijack();
    await admin.node(request.raw, reply.raw);
  };
  for (const path of ["/jobs", "/jobs/*"]) app.all(path, { onRequest }, () => undefined);

  app.post("/orders/:id", (request) => host.scheduler.run(charge, { data: { orderId: Number(request.params.id) } }));
  return app;
}

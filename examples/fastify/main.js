import { createApp } from "./app.js";

const app = createApp();
process.once("SIGTERM", () => app.close()).once("SIGINT", () => app.close());
app.log.info(`The dashboard is at ${await app.listen({ host: "127.0.0.1", port: 3000 })}/jobs/`);

import { runAsMain } from "../host/host.js";
import type { Project } from "./project.js";

export async function start(project: Project): Promise<void> {
  const isWatched = process.env.JOBHOST_WATCHED !== undefined && process.send !== undefined;
  delete process.env.JOBHOST_WATCHED;
  const worker = await project.worker();
  if (isWatched && !process.connected) return;
  if (isWatched) process.once("disconnect", () => void worker.stop());
  await runAsMain(worker);
}

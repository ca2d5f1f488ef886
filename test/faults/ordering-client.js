// A client of the fault runs. It stores orders with their runs until it is killed, or kills itself beside a commit.
import pg from "pg";
import { createClient } from "../../dist/index.js";

const { Store, dies, at } = JSON.parse(process.argv[2]);
const client = createClient({ args: [], settings: { Store } });
const db = new pg.Client(Store.ConnectionString);
await db.connect();
for (let count = 1; ; count++) {
  const dieIf = (moment) => count === at && dies === moment && process.kill(process.pid, "SIGKILL");
  const customer = `${process.pid}-${count}`;
  await db.query("BEGIN");
  await db.query(`INSERT INTO ${Store.Schema}.orders VALUES ($1)`, [customer]);
  await client.run("order", { data: { customer }, transaction: db, idempotencyKey: count % 2 ? customer : undefined });
  dieIf("before");
  const committing = db.query("COMMIT");
  dieIf("during");
  await committing;
  dieIf("after");
}

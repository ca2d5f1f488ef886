// The web process. `POST /orders/<item>` stores an order and asks for its confirmation, or does neither.
import { createServer } from "node:http";
import { createClient } from "jobhost";
import { pool } from "./database.js";

const jobs = createClient();

await pool.query(`
  CREATE TABLE IF NOT EXISTS orders (id serial PRIMARY KEY, item text NOT NULL, confirmed boolean NOT NULL DEFAULT false);
  CREATE TABLE IF NOT EXISTS stock (item text PRIMARY KEY, count integer NOT NULL CHECK (count >= 0));
  INSERT INTO stock VALUES ('kettle', 2) ON CONFLICT DO NOTHING`);

async function order(item) {
  const db = await pool.connect();
  try {
    await db.query("BEGIN");
    const { rows } = await db.query("INSERT INTO orders (item) VALUES ($1) RETURNING id", [item]);
    const run = await jobs.run("Confirm", { data: { orderId: rows[0].id }, transaction: db });
    // This fails when the item is sold out, and takes the run with it.
    await db.query("UPDATE stock SET count = count - 1 WHERE item = $1", [item]);
    await db.query("COMMIT");
    return { orderId: rows[0].id, runId: run.id };
  } catch (error) {
    await db.query("ROLLBACK");
    throw error;
  } finally {
    db.release();
  }
}

const server = createServer(async (request, response) => {
  const [, item] = /^\/orders\/(\w+)$/.exec(request.url) ?? [];
  if (request.method !== "POST" || !item) return response.writeHead(404).end();
  try {
    const body = JSON.stringify(await order(item));
    response.writeHead(201, { "content-type": "application/json" }).end(body);
  } catch (error) {
    response.writeHead(error.constraint === "stock_count_check" ? 409 : 503).end();
  }
});
server.listen(process.env.PORT ?? 3000, "127.0.0.1", () =>
  console.log(`Listening on http://127.0.0.1:${server.address().port}`),
);

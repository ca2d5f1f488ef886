import { pool } from "../database.js";

export class Confirm {
  static key = "Confirm";

  async execute({ data, logger }) {
    // The order is always there: the run was committed with it.
    const { rows } = await pool.query("UPDATE orders SET confirmed = true WHERE id = $1 RETURNING item", [
      data.orderId,
    ]);
    logger.info(`Confirmed order ${data.orderId}: ${rows[0].item}`);
  }
}

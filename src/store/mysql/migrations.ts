// Creates a MySQL store's tables and routines. The store calls `migrate` when it opens, and `jobhost migrate --sql` prints
// `migrationScript` for a database owner to apply.
//
// MySQL commits after each CREATE, so a migration cannot be one transaction. Instead, each statement may be repeated,
// and the format is recorded last. The next host carries on a migration that was killed, and hosts need no lock.

import { describeNewerFormat, StoreError } from "../store.js";
import type { MysqlConnection } from "./connection.js";
import { exactText, syntaxSettings } from "./dialect.js";
import { errorNumbers, numberOf } from "./errors.js";
import { rowsOfFormat3, tablesOfFormat3 } from "./format-3.js";
import { routines, routinesVersion } from "./routines.js";

/** The formats have the same numbers on every database, and format 3 is the first that MySQL has had. */
export const currentFormat = 3;

/** A table's name has at most 64 characters, and the longest of ours adds 18 to the schema's name. */
const maxSchemaLength = 46;

/** This table is created first, so a table with one of our names is somebody else's if this one is missing. */
const markerOf = (schema: string): string => `${schema}_jobhost`;

export function refuseIfTooLong(schema: string): void {
  if (schema.length > maxSchemaLength)
    throw new StoreError(`On MySQL, Store:Schema may have at most ${maxSchemaLength} characters.`, false);
}

function tableStatements(schema: string): string[] {
  const prefix = `${schema}_`;
  const tables = {
    jobhost: "id INT PRIMARY KEY, format INT NOT NULL, routines INT NOT NULL",
    ...tablesOfFormat3(prefix),
  };
  return [
    ...Object.entries(tables).map(
      ([table, columns]) =>
        `CREATE TABLE IF NOT EXISTS ${prefix}${table} (${columns}) ENGINE = InnoDB ROW_FORMAT = DYNAMIC ${exactText}`,
    ),
    ...rowsOfFormat3(prefix),
  ];
}

const recordFormat = (schema: string): string => `INSERT INTO ${markerOf(schema)} (id, format, routines)
  VALUES (1, ${currentFormat}, ${routinesVersion})
  ON DUPLICATE KEY UPDATE format = greatest(format, ${currentFormat}), routines = greatest(routines, ${routinesVersion})`;

/** The store's format, and the version of its routines. Each is 0 until the first migration has ended. */
export async function readMarker(
  connection: MysqlConnection,
  schema: string,
  label: string,
): Promise<{ format: number; routines: number }> {
  const existing = async (names: readonly string[]): Promise<string | undefined> => {
    const selects = names.map(
      (name) =>
        `SELECT table_name AS name FROM information_schema.tables WHERE table_schema = database() AND table_name = '${name}'`,
    );
    return (await connection.send<{ name: string }>(selects.join("; "))).flat()[0]?.name;
  };
  const marker = markerOf(schema);
  if (!(await existing([marker]))) {
    const other = await existing(Object.keys(tablesOfFormat3("")).map((table) => `${schema}_${table}`));
    // Another host may have begun to migrate since the first look.
    if (other && !(await existing([marker])))
      throw new StoreError(
        `${label} has the table ${other}, which is not ours, and is left untouched. Set Store:Schema to another name.`,
        false,
      );
    return { format: 0, routines: 0 };
  }
  const [[row] = []] = await connection.send<{ format: number; routines: number }>(
    `SELECT format, routines FROM ${marker}`,
  );
  if (row && row.format > currentFormat)
    throw new StoreError(
      `The store ${label} ${describeNewerFormat(row.format, currentFormat)}. Upgrade jobhost. The tables are untouched.`,
      false,
    );
  return row ?? { format: 0, routines: 0 };
}

export async function migrate(connection: MysqlConnection, schema: string, label: string): Promise<void> {
  const { format, routines: installed } = await readMarker(connection, schema, label);
  if (format < currentFormat) for (const statement of tableStatements(schema)) await connection.send(statement, 60);
  // mysqldump leaves routines out unless it is told otherwise, so a restored store may lack them.
  const [rows = []] = await connection.send<{ name: string }>(
    "SELECT lower(routine_name) AS name FROM information_schema.routines WHERE routine_schema = database()",
  );
  for (const [name, statement] of Object.entries(routines(`${schema}_`)))
    if (!rows.some((row) => row.name === name.toLowerCase()))
      await connection.send(statement, 60).catch((error) => {
        // Another host was quicker. MySQL 8.0 has had IF NOT EXISTS for routines only since 8.0.29.
        if (numberOf(error) !== errorNumbers.routineExists) throw error;
      });
  if (format < currentFormat || installed < routinesVersion) await connection.send(recordFormat(schema));
}

/** The script that a database owner can apply with the `mysql` or `mariadb` command, instead of letting a worker migrate. */
export function migrationScript(schema: string): string {
  refuseIfTooLong(schema);
  const created = Object.entries(routines(`${schema}_`)).map(
    ([name, statement]) => `DROP PROCEDURE IF EXISTS ${name}//\n${statement.trim()}//`,
  );
  return `-- Brings the jobhost tables ${schema}_* to format ${currentFormat}. It may be applied again.
${syntaxSettings};
${tableStatements(schema).join(";\n")};
DELIMITER //
${created.join("\n")}
DELIMITER ;
${recordFormat(schema)};

-- Workers that log in as another user need this, with your database and user in place of "app" and "jobs".
-- GRANT SELECT, INSERT, UPDATE, DELETE, EXECUTE ON app.* TO jobs;`;
}

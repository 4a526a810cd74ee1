import type { DriverConnection } from "../sql/connection.js";
import { script } from "../sql/connection.js";
import { exactCollation, type Server } from "./dialect.js";

// The settings that change what a statement means or how a value is spelled. Isolation, durability and time limits are
// the administrator's to choose.

// Strict, so that nothing is cut short or guessed; and with backslash escapes, whatever the server's default.
// Zero dates are allowed, since a table that has one as a default could otherwise take no row and no change.
const SQL_MODE =
  "STRICT_ALL_TABLES,ONLY_FULL_GROUP_BY,NO_ZERO_IN_DATE,ERROR_FOR_DIVISION_BY_ZERO,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION";

const MAX_DEPTH = 4_294_967_295;

interface Pin {
  /** A test, in SQL, that the server's value will do. */
  readonly isFine: string;
  readonly value: string;
  /** Starts a comment that only the servers which have the setting will run. */
  readonly only?: string;
}

const exactly = (value: string, only?: string): Pin => ({ isFine: `= ${value}`, value, only });
const atLeast = (value: number, only?: string): Pin => ({ isFine: `>= ${value}`, value: String(value), only });

const PINS: Readonly<Record<string, Pin>> = {
  autocommit: exactly("1"),
  completion_type: exactly("'NO_CHAIN'"),
  foreign_key_checks: exactly("1"),
  unique_checks: exactly("1"),
  sql_auto_is_null: exactly("0"),
  sql_safe_updates: exactly("0"),
  sql_select_limit: exactly("18446744073709551615"),
  sql_big_selects: exactly("1"),
  div_precision_increment: atLeast(4),
  group_concat_max_len: atLeast(1024),
  max_sort_length: atLeast(1024),
  // Errors and the counts of an insert are read from the server's messages.
  lc_messages: exactly("'en_US'"),
  // Past this depth MariaDB ends a recursive query with only a warning.
  max_recursive_iterations: atLeast(MAX_DEPTH, "/*M!100202"),
  check_constraint_checks: exactly("1", "/*M!100201"),
  sql_if_exists: exactly("0", "/*M!100502"),
  explicit_defaults_for_timestamp: exactly("1", "/*M!101001"),
};

/** Follows the columns of a SELECT. It gives the name of each setting that has to change, and null for the others. */
const WRONG_SETTINGS = Object.entries(PINS)
  .map(([name, { isFine, only }]) => {
    const column = `, IF(@@${name} ${isFine}, NULL, '${name}')`;
    return only ? ` ${only} ${column} */` : column;
  })
  .join("");

/** Only what is wrong is set, since some proxies stop sharing a connection whose settings were touched. */
function setStatement(wrong: readonly unknown[], server: Server): string {
  const settings = [
    `NAMES utf8mb4 COLLATE ${exactCollation(server)}`,
    // Otherwise results are marked with that collation, which older clients cannot decode.
    "character_set_results = utf8mb4",
    "time_zone = '+00:00'",
    // MySQL would round a time that is finer than its column, perhaps into the next day. MariaDB cuts it.
    `sql_mode = '${SQL_MODE}${server.isMysql ? ",TIME_TRUNCATE_FRACTIONAL" : ""}'`,
    ...Object.entries(PINS).flatMap(([name, { value }]) => (wrong.includes(name) ? [`${name} = ${value}`] : [])),
  ];
  // MariaDB sorts by the start of a value only. Its buffer must hold 15 rows of all the sort's keys.
  if (server.isMariaDb)
    settings.push(
      "max_sort_length = GREATEST(@@max_sort_length, 8192)",
      "sort_buffer_size = GREATEST(@@sort_buffer_size, 2097152)",
    );
  return `SET ${settings.join(", ")}`;
}

// With LIMIT, since sql_select_limit may be zero.
const READ_SESSION = `SELECT VERSION(), @@max_allowed_packet, CONNECTION_ID(), @@hostname, @@port, @@read_only, @@innodb_ft_min_token_size, @@innodb_ft_max_token_size${WRONG_SETTINGS} LIMIT 1`;

/** What the server said of a session when it began. */
export interface SessionFacts {
  readonly id: bigint;
  /** Its host's name and port, which a load balancer's address does not tell. */
  readonly server: string;
  readonly maxPacket: number;
  readonly readOnly: string;
}

export type MysqlSession = DriverConnection & { session: SessionFacts };

/** Finds out which server it is, and sets what is wrong. */
export async function setUpSession(connection: MysqlSession, server: Server): Promise<void> {
  const [version, maxPacket, id, host, port, isReadOnly, shortest, longest, ...wrong] =
    (await script(connection, READ_SESSION)).rows[0] ?? [];
  server.isMariaDb = /mariadb/i.test(String(version));
  server.isMysql = !server.isMariaDb;
  server.fullText.wordLengths = [Number(shortest), Number(longest)];
  connection.session = {
    id: BigInt(id as number),
    server: `${host}:${port}`,
    maxPacket: Number(maxPacket),
    readOnly: String(isReadOnly),
  };
  await script(connection, setStatement(wrong, server));
}

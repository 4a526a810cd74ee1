import { quoteTable } from "./table-names.js";

// Triggers NOTIFY the keys of the rows that a statement changed. `change-feed.ts` listens to them.

export const channelOf = (schema: string, table: string): string =>
  `'eloquent_' || to_hex(hashtextextended(format('%I.%I', ${schema}, ${table}), 0))`;

/** It looks the key up each time, so that no change to the table outdates it. An empty payload stands for any row. */
const NOTIFY_FUNCTION = `CREATE OR REPLACE FUNCTION eloquent_notify() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  key_columns text;
  changed text;
BEGIN
  SELECT string_agg(format('%I::text', attname), ', ') INTO key_columns
  FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY (indkey) WHERE indrelid = TG_RELID AND indisprimary;
  IF TG_OP <> 'TRUNCATE' AND key_columns IS NOT NULL THEN
    EXECUTE format('SELECT json_agg(eloquent_keys)::text FROM (%s LIMIT 1000) AS eloquent_keys', concat_ws(' UNION ALL ',
      CASE WHEN TG_OP <> 'INSERT' THEN format('SELECT %s FROM old_rows', key_columns) END,
      CASE WHEN TG_OP <> 'DELETE' THEN format('SELECT %s FROM new_rows', key_columns) END)) INTO changed;
    IF changed IS NULL THEN RETURN NULL; END IF;
  END IF;
  PERFORM pg_notify(${channelOf("TG_TABLE_SCHEMA", "TG_TABLE_NAME")}, CASE WHEN octet_length(changed) < 7900 THEN changed ELSE '' END);
  RETURN NULL;
END $$`;

/** A trigger that reads the changed rows can have only one event. */
const EVENTS = {
  insert: " REFERENCING NEW TABLE AS new_rows",
  update: " REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows",
  delete: " REFERENCING OLD TABLE AS old_rows",
  truncate: "",
};

export function dropTriggers(table: string): string[] {
  return Object.keys(EVENTS).map((event) => `DROP TRIGGER IF EXISTS eloquent_notify_${event} ON ${quoteTable(table)}`);
}

export function createTriggers(table: string): string[] {
  const triggers = Object.entries(EVENTS).map(
    ([event, rows]) =>
      `CREATE TRIGGER eloquent_notify_${event} AFTER ${event.toUpperCase()} ON ${quoteTable(table)}${rows} FOR EACH STATEMENT EXECUTE FUNCTION eloquent_notify()`,
  );
  return [NOTIFY_FUNCTION, ...triggers];
}

/** A test, in SQL, that the table of an oid has them all, and none is disabled. */
export const hasTriggers = (oid: string): string =>
  `(SELECT count(*) = ${Object.keys(EVENTS).length} FROM pg_trigger WHERE tgrelid = ${oid} AND tgname ~ '^eloquent_notify_' AND tgenabled <> 'D')`;

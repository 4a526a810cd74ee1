import { lazy } from "../builtins.js";
import { DEFAULT_ACQUIRE_TIMEOUT } from "../drivers/driver.js";
import { MemoryDriver } from "../drivers/memory/driver.js";
import { ConfigurationError } from "../errors.js";
import { isSame } from "../schema/data.js";
import type { AnyConnectionConfig } from "./config.js";
import { Connection } from "./connection.js";
import { createConnection } from "./engines.js";
import { connectionFromEnvironment, variableFor } from "./environment.js";
import { actualName, onConfigure, settings } from "./settings.js";

const open = new Map<string, { connection: Connection; config: AnyConnectionConfig }>();
const byRequestedName = new Map<string | undefined, Connection>();
const closing = new Set<Promise<void>>();
const closers: (() => Promise<void>)[] = [];

function configOf(name: string): AnyConnectionConfig | undefined {
  const { connections } = settings();
  if (Object.hasOwn(connections, name)) return connections[name];
  return name.endsWith("_test") ? connectionFromEnvironment(name) : undefined;
}

/** The connection of a name, or the default one. Nothing is opened until a statement is sent. */
export function connectionNamed(requested?: string): Connection {
  const known = byRequestedName.get(requested);
  if (known) return known;
  const name = actualName(requested);
  let entry = open.get(name);
  if (!entry) {
    const config = configOf(name);
    if (!config) {
      const variable = variableFor(name);
      const other = variable ? `, or ${name.endsWith("_test") ? "" : "without that file "}set ${variable}` : "";
      throw new ConfigurationError(
        `There is no connection "${name}". Add it to eloquent.config.ts${other}. ` +
          `The connections are: ${Object.keys(settings().connections).join(", ") || "none"}.`,
      );
    }
    entry = { connection: createConnection(name, config), config };
    open.set(name, entry);
  }
  byRequestedName.set(requested, entry.connection);
  return entry.connection;
}

/** Where models with `static rows` are read. */
export const memoryConnection = lazy(
  () => new Connection("memory", new MemoryDriver(), "memory", DEFAULT_ACQUIRE_TIMEOUT, "memory"),
);

function retire(name: string): void {
  const closed = open
    .get(name)
    ?.connection.close()
    .catch(() => {})
    .then(() => void closing.delete(closed as Promise<void>));
  if (closed) closing.add(closed);
  open.delete(name);
}

onConfigure(() => {
  byRequestedName.clear();
  for (const [name, { config }] of open) if (!isSame(config, configOf(name))) retire(name);
});

/** Adds something for `closeAllConnections` to end. */
export function onClose(closer: () => Promise<void>): void {
  closers.push(closer);
}

/** Lets running statements finish, then closes every database and the cache. A later query opens them again. */
export async function closeAllConnections(): Promise<void> {
  byRequestedName.clear();
  for (const name of open.keys()) retire(name);
  await Promise.all(closing);
  await Promise.all(closers.map((close) => close()));
}

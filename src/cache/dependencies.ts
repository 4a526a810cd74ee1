import { type Connection, changeName, changesTo, EVERYTHING } from "../connection/connection.js";
import { withoutCancellation } from "../drivers/cancellation.js";
import { mentions, type TableStructure } from "../schema/structure.js";

type Kind = "deleted" | "updated";

/** The foreign keys of a database, which change rows that no statement names. */
export class Cascades {
  private readonly known = new Map<string, string[]>();

  constructor(private readonly tables: readonly TableStructure[]) {}

  private collect(table: string, kind: Kind, into: Set<string>): void {
    const passesOn = (action: string | undefined): boolean => action === "CASCADE" || action === "SET NULL";
    const follow = (parent: string, parentKind: Kind): void => {
      const name = changeName(parent, parentKind);
      if (!into.has(name)) this.collect(parent, parentKind, into.add(name));
    };
    for (const key of this.tables.find(({ name }) => name === table)?.foreignKeys ?? []) {
      if (key.onDelete === (kind === "deleted" ? "CASCADE" : "SET NULL")) follow(key.table, "deleted");
      if (kind === "updated" && passesOn(key.onUpdate)) follow(key.table, "updated");
    }
  }

  /** Every change after which the tables' rows may differ. */
  ofAll(tables: readonly string[]): readonly string[] {
    return tables.length === 1 ? this.of(tables[0] as string) : tables.flatMap((table) => this.of(table));
  }

  /** A table itself, or a view with all that it may read. */
  private sourcesOf(table: string): Set<string> {
    const sources = new Set([table]);
    for (const source of sources) {
      const view = this.tables.find(({ name }) => name === source)?.view;
      // A role may read a view without the right to see its SQL.
      if (view) for (const { name } of this.tables) if (!view.sql || mentions(view.sql, name)) sources.add(name);
    }
    return sources;
  }

  private of(table: string): string[] {
    let names = this.known.get(table);
    if (!names) {
      const found = new Set([EVERYTHING, ...changesTo(table)]);
      for (const source of this.sourcesOf(table)) {
        for (const name of changesTo(source)) found.add(name);
        this.collect(source, "deleted", found);
        this.collect(source, "updated", found);
      }
      names = [...found];
      this.known.set(table, names);
    }
    return names;
  }
}

const byConnection = new WeakMap<Connection, { epoch: string; loading: Promise<Cascades>; loaded?: Cascades }>();

/** What was last read, to guess which versions a query will need. */
export function knownCascades(connection: Connection): Cascades | undefined {
  return byConnection.get(connection)?.loaded;
}

/** Reads the live database once for each epoch, which every migration ends. */
export function cascadesOf(connection: Connection, epoch: string): Promise<Cascades> {
  const known = byConnection.get(connection);
  if (known?.epoch === epoch) return known.loading;
  const { driver } = connection;
  const tables = connection.capabilities.foreignKeys
    ? withoutCancellation(() => driver.schema().then((editor) => editor.introspect(driver, "all")))
    : Promise.resolve([]);
  const entry: NonNullable<typeof known> = {
    epoch,
    loading: tables.then(
      (found) => {
        entry.loaded = new Cascades(found);
        return entry.loaded;
      },
      (error: unknown) => {
        byConnection.delete(connection);
        throw error;
      },
    ),
  };
  byConnection.set(connection, entry);
  return entry.loading;
}

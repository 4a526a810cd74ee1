import type { Connection } from "../connection/connection.js";
import { connectionNamed } from "../connection/registry.js";
import {
  type Assignment,
  asOwnColumns,
  type Condition,
  type Field,
  type Select,
  type Selection,
  type Table,
} from "../drivers/ast.js";
import type { ResultSet } from "../drivers/driver.js";
import type { Declaration } from "../schema/attributes.js";
import { setOwn, type Values } from "../schema/data.js";
import { checkPlainName } from "../schema/naming.js";
import { type ColumnSpec, UNTYPED } from "../schema/spec.js";
import type { IndexStructure } from "../schema/structure.js";
import { readValue, resultColumns } from "./outputs.js";

/** Converts between a column's value and the attribute's. Null never passes through it. */
export interface Cast<Value = unknown, Stored = unknown> {
  get(stored: Stored): Value;
  set(value: Value): Stored;
}

export interface Attribute {
  readonly name: string;
  readonly field: Field;
  readonly declaration?: Declaration;
  /** Makes the value of a new row that leaves it out. */
  makeDefault?: (now: number) => unknown;
  /** A cast whose `set` gives another result each time cannot be searched. */
  cast?: Cast & { readonly isRandom?: boolean };
}

/** The converted values of a row to insert, in the order of its attributes. Undefined leaves one to the database. */
export type NewRow = unknown[];

export const SOFT_DELETES = "softDeletes";

/** A fixed condition, or a function that adds to a query. */
export type Scope = Condition | ((query: never) => unknown);

/** A table as queries see it. Its rows are plain objects; a model's metadata extends it. */
export class TableMetadata {
  readonly attributes = new Map<string, Attribute>();
  key: readonly Attribute[] = [];
  uniqueIndexes: readonly IndexStructure[] = [];
  cacheSeconds: number | undefined;
  /** Whether any column has `validate()` rules. */
  hasRules = false;

  // The points of the life cycle that mixins plug into.
  readonly scopes = new Map<string, Scope>();
  readonly recordScopes = new Map<string, (records: never[]) => unknown>();
  /** What every update also sets. */
  readonly onUpdateValues: ((now: number) => Assignment)[] = [];
  /** What a delete sets, in place of removing the row. */
  softDeleteValue: ((now: number) => Assignment) | undefined;
  aroundInsert: ((rows: readonly NewRow[], proceed: () => Promise<number>) => Promise<number>) | undefined;

  private ownList: readonly Attribute[] | undefined;
  private ownColumns: readonly Selection[] | undefined;

  /** An open source has no schema, so any plain name may be one of its columns. */
  constructor(
    readonly table: Table,
    readonly connectionName: string | undefined,
    readonly isSchemaless: boolean,
  ) {}

  get label(): string {
    return this.table.label ?? this.table.name;
  }

  get connection(): Connection {
    return connectionNamed(this.connectionName);
  }

  /** The attributes by position, as new rows hold them. */
  get attributeList(): readonly Attribute[] {
    this.ownList ??= [...this.attributes.values()];
    return this.ownList;
  }

  get columns(): readonly Selection[] {
    this.ownColumns ??= asOwnColumns(this.attributeList.map(({ name, field }) => ({ as: name, value: field })));
    return this.ownColumns;
  }

  add(name: string, spec: ColumnSpec, more: Partial<Attribute> & { column?: string; isKey?: boolean } = {}): Attribute {
    const { column = name, isKey, declaration, makeDefault } = more;
    const field: Field = { kind: "field", table: this.table.name, name: column, spec, isKey };
    const attribute: Attribute = { name, field, declaration, makeDefault, cast: undefined };
    this.attributes.set(name, attribute);
    this.ownList = undefined;
    if (declaration?.rules.length) this.hasRules = true;
    return attribute;
  }

  /** A declared attribute, by its own name or its stored one. */
  declared(name: string): Attribute | undefined {
    const found = this.attributes.get(name);
    if (found) return found;
    for (const attribute of this.attributes.values()) if (attribute.field.name === name) return attribute;
    return undefined;
  }

  attribute(name: string): Attribute | undefined {
    const found = this.declared(name);
    if (found || !this.isSchemaless) return found;
    return {
      name,
      field: { kind: "field", table: this.table.name, name: checkPlainName(name, "a column"), spec: UNTYPED },
    };
  }

  /** What is known of another table that a query names. */
  findTable(_table: string): TableMetadata | undefined {
    return undefined;
  }

  /** Adds a result to `made` for each row that has none yet. The last `hidden` columns are the caller's own. */
  hydrate({ rows, names }: ResultSet, query: Select, hidden: number, made: object[]): object[] {
    const outputs = resultColumns(this, query.columns, names, hidden);
    for (const row of rows.slice(made.length)) {
      const record: Values = {};
      for (const output of outputs)
        if (row[output.index] !== undefined) setOwn(record, output.name, readValue(this, output, row));
      made.push(record);
    }
    return made;
  }
}

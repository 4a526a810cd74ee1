import { type CursorPage, Model, type ModelDescription, type SimplePage } from "../index.js";
import { RequestError } from "./errors.js";
import type { FieldInfo, Kind, ModelInfo } from "./protocol.js";

// The studio learns of models at run time, so it names the parts of their API that it uses, without their schemas' types.

export interface AnyModel {
  getAttributes(): Record<string, unknown>;
  forceFill(values: object): this;
  readonly exists: boolean;
  getKey(): unknown;
  trashed(): boolean;
  save(): Promise<boolean>;
  delete(): Promise<boolean>;
  forceDelete(): Promise<boolean>;
  restore(): Promise<boolean>;
}

export interface AnyQuery {
  withOnly(relations: string[]): this;
  withoutCache(): this;
  clone(): this;
  usePrimary(): this;
  select(...names: string[]): this;
  whereKey(keys: unknown[]): this;
  limit(count: number): this;
  offset(count: number): this;
  get(): Promise<AnyModel[]>;
  lockForUpdate(): this;
  first(): Promise<AnyModel | null>;
  findOrFail(key: unknown): Promise<AnyModel>;
  count(): Promise<number>;
  cursorPaginate(size: number, cursor?: string): Promise<CursorPage<AnyModel>>;
  simplePaginate(size: number, page: number): Promise<SimplePage<AnyModel>>;
  lazy(): AsyncIterable<AnyModel>;
  cursor(): AsyncIterable<AnyModel>;
  save(model: AnyModel): Promise<unknown>;
  attach(model: AnyModel): Promise<void>;
  detach(model: AnyModel): Promise<number>;
}

export interface AnyClass {
  readonly name: string;
  query(): AnyQuery;
  make(): AnyModel;
  readonly prototype: object;
  readonly schema?: object;
  readonly hidden?: readonly string[];
  readonly visible?: readonly string[];
}

export interface Entry extends ModelInfo {
  readonly type: AnyClass;
  readonly fields: FieldInfo[];
}

type Described = ModelDescription["attributes"][number];

const KINDS: Record<Described["valueType"], Kind> = {
  increments: "integer",
  bigIncrements: "integer",
  int: "integer",
  bigint: "bigint",
  float: "number",
  decimal: "decimal",
  string: "text",
  text: "longText",
  enum: "enum",
  time: "time",
  date: "date",
  timestamp: "instant",
  uuid: "id",
  objectId: "id",
  boolean: "boolean",
  binary: "binary",
  json: "json",
  array: "json",
  vector: "json",
  native: "other",
  custom: "other",
};

function fieldOf({
  name,
  column,
  type,
  valueType,
  values,
  nullable,
  key,
  hidden,
  encrypted,
  generated,
  mutated,
}: Described): FieldInfo {
  const kind = KINDS[valueType];
  const editable = !generated && kind !== "other";
  return {
    name,
    type,
    kind,
    values,
    nullable,
    key,
    masked: hidden || encrypted,
    encrypted,
    mutated,
    virtual: column === null,
    editable,
  };
}

function entryOf(type: AnyClass): Entry {
  // A model may have a `describe` of its own.
  const { model, attributes, scopes, ...rest } = Reflect.apply(Model.describe, type, []) as ModelDescription;
  return {
    ...rest,
    name: model,
    type,
    fields: attributes.map(fieldOf),
    scopes: scopes.filter((name) => name !== "softDeletes"),
  };
}

/** A model without a schema says what it has only by its rows. */
function addUndeclaredFields({ type: { hidden, visible }, fields }: Entry, model: AnyModel): void {
  for (const [name, value] of Object.entries(model.getAttributes())) {
    if (fields.some((field) => field.name === name)) continue;
    const masked = Boolean(hidden?.includes(name) || (visible && !visible.includes(name)));
    const kind = typeof value === "string" ? "text" : typeof value === "number" ? "number" : "other";
    fields.push({ name, type: "untyped", kind, nullable: true, key: false, masked, virtual: false, editable: false });
  }
}

/** The project's models, by name. */
export class Catalog {
  readonly entries: Entry[];
  /** Names that several classes have. They are left out, since an edit could reach the wrong table. */
  readonly ambiguous: ReadonlySet<string>;

  constructor(types: readonly AnyClass[]) {
    const all = types.map(entryOf).sort((a, b) => a.name.localeCompare(b.name));
    this.ambiguous = new Set(all.filter(({ name }, i) => all[i + 1]?.name === name).map(({ name }) => name));
    this.entries = all.filter(({ name }) => !this.ambiguous.has(name));
    // A list of the parent holds its children's rows, so a filter on it would give away what a child masks.
    for (const { type, table, fields } of all) {
      const children = all.filter(
        (one) => one.table === table && one.type.prototype instanceof (type as never as typeof Object),
      );
      const masked = children.flatMap((child) => child.fields.filter((field) => field.masked).map(({ name }) => name));
      for (const [i, field] of fields.entries())
        if (masked.includes(field.name)) fields[i] = { ...field, masked: true };
    }
  }

  find(name: string | null): Entry | undefined {
    return this.entries.find((one) => one.name === name);
  }

  named(name: string): Entry {
    const entry = this.find(name);
    if (!entry) throw new RequestError(404, `There is no model ${name} in the models' folder.`);
    return entry;
  }

  /** The entry of a row's own class. A relation may lead to a class from outside the models' folder, which is then added. */
  of(model: AnyModel): Entry {
    const type = model.constructor as unknown as AnyClass;
    let entry = this.entries.find((one) => one.type === type);
    if (!entry) {
      entry = entryOf(type);
      if (this.find(entry.name) || this.ambiguous.has(entry.name))
        throw new RequestError(409, `Several models are named ${entry.name}.`);
      this.entries.push(entry);
    }
    if (!type.schema) addUndeclaredFields(entry, model);
    return entry;
  }
}

export function infoOf({ type: _, ...info }: Entry): ModelInfo {
  return info;
}

export function keyFieldsOf({ fields }: ModelInfo): FieldInfo[] {
  return fields.filter(({ key }) => key);
}

import { type CursorPage, Model, type ModelDescription, type SimplePage } from "../index.js";
import { RequestError } from "./errors.js";
import type { FieldInfo, Kind, ModelInfo } from "./protocol.js";

// The studio learns of models at run time, so it names the parts of their API that it uses, without their schemas' types.

export interface AnyModel {
  getAttributes(): Record<string, unknown>;
  forceFill(values: object): this;
  trashed(): boolean;
  save(): Promise<boolean>;
  delete(): Promise<boolean>;
  forceDelete(): Promise<boolean>;
  restore(): Promise<boolean>;
}

export interface AnyQuery {
  withOnly(relations: string[]): this;
  withoutCache(): this;
  usePrimary(): this;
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
}

export interface Entry extends ModelInfo {
  readonly type: AnyClass;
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
}: Described): FieldInfo {
  const kind = KINDS[valueType];
  const editable = !generated && kind !== "other";
  return { name, type, kind, values, nullable, key, masked: hidden || encrypted, virtual: column === null, editable };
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

/** The project's models, by name. */
export class Catalog {
  readonly entries: readonly Entry[];

  constructor(types: readonly AnyClass[]) {
    this.entries = types.map(entryOf).sort((a, b) => a.name.localeCompare(b.name));
  }

  named(name: string): Entry {
    const entry = this.entries.find((one) => one.name === name);
    if (!entry) throw new RequestError(404, `There is no model ${name} in the models' folder.`);
    return entry;
  }

  /** A child class may hide more than its parent does. */
  of(model: AnyModel): Entry {
    const type = model.constructor as unknown as AnyClass;
    return this.entries.find((one) => one.type === type) ?? entryOf(type);
  }
}

export function keyFieldsOf({ fields }: ModelInfo): FieldInfo[] {
  return fields.filter(({ key }) => key);
}

/** The fields whose values may be shown. */
export function shownFieldsOf({ fields }: ModelInfo): FieldInfo[] {
  return fields.filter(({ masked, virtual }) => !masked && !virtual);
}

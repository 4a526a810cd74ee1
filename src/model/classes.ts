import { ConfigurationError } from "../errors.js";
import type { Schema } from "../schema/attributes.js";
import { Column } from "../schema/column.js";
import type { Values } from "../schema/data.js";
import { show } from "../schema/naming.js";
import type { ColumnSpec } from "../schema/spec.js";
import type { DatabaseMetadata } from "../schema/structure.js";
import { BaseModel, stateOf } from "./base-model.js";
import { storedClassName } from "./class-names.js";
import type { ModelMeta } from "./meta.js";

/** Any model class. */
export interface ModelClass {
  readonly name: string;
  readonly prototype: { readonly "~model": true };
}

/** A model class with the statics that users declare, as the ORM reads them. */
export interface ClassStatics {
  new (): BaseModel;
  readonly name: string;
  readonly prototype: BaseModel;
  readonly tableName?: string;
  readonly table?: string;
  readonly connectionName?: string;
  readonly morphAlias?: string;
  readonly morphModels?: () => readonly unknown[];
  readonly schema?: Schema;
  readonly database?: DatabaseMetadata;
  readonly primaryKey?: string | false;
  readonly abstract?: boolean;
  readonly typeColumn?: string | false;
  readonly timestamps?: boolean;
  readonly fillable?: readonly string[];
  readonly guarded?: readonly string[];
  readonly hidden?: readonly string[];
  readonly visible?: readonly string[];
  readonly appends?: readonly string[];
  readonly casts?: Values;
  readonly globalScopes?: Values;
  readonly modelEvents?: Values;
  readonly serializers?: Values;
  readonly cacheFor?: number;
  readonly watchable?: boolean;
  readonly touches?: readonly string[];
  readonly eagerLoads?: readonly string[];
  readonly relationMethods?: readonly string[];
  readonly queryClass?: unknown;
  readonly rows?: readonly Values[];
  usesSushi(): boolean;
  getRows(): Promise<readonly Values[]>;
}

export interface Accessor {
  get?: (this: BaseModel, value: unknown) => unknown;
  set?: (this: BaseModel, value: unknown) => unknown;
}

/** What is known of a relation method before it is called. */
export interface RelationTraits {
  /** Whether what it builds may differ from model to model. */
  readonly readsModel: boolean;
  readonly mayBeDependent: boolean;
  /** Whether it only narrows other relations, and so implies no keys of its own. */
  readonly isDerived?: boolean;
  /** It passes a relation to a function that may do anything, so it is called only when it is asked for by name. */
  readonly isUncertain?: boolean;
}

/** What is known of a class without any configuration. */
export class ClassInfo {
  /** What its constructor passes to `super`. */
  table: string | undefined;
  connection: string | undefined;
  readonly children: ClassInfo[] = [];
  readonly accessors = new Map<string, Accessor>();
  readonly relations = new Map<string, RelationTraits>();
  /** By relation, the attributes besides the primary key that say which models it holds. */
  readonly relationKeys: Map<string, readonly string[]> = new Map();
  /** Columns that relations need and the schema leaves out. */
  readonly implied = new Map<string, ColumnSpec>();
  /** For a pivot model without a primary key, the attributes that tell its rows apart. */
  pivotKey: readonly string[] | undefined;
  /** By the connection that `on()` chose. */
  readonly metas = new Map<string | undefined, ModelMeta>();
  private blank: BaseModel | undefined;

  constructor(
    readonly type: ClassStatics,
    readonly parent: ClassInfo | undefined,
  ) {}

  /** From the most basic class of the user's down to this one. */
  get lineage(): ClassInfo[] {
    return [...(this.parent?.lineage ?? []), this];
  }

  get descendants(): ClassInfo[] {
    return this.children.flatMap((child) => [child, ...child.descendants]);
  }

  get schema(): Schema {
    return Object.assign({}, ...this.lineage.map(({ type }) => type.schema));
  }

  get isAbstract(): boolean {
    return Object.hasOwn(this.type, "abstract") && this.type.abstract === true;
  }

  private get morphAlias(): string | undefined {
    return (Object.hasOwn(this.type, "morphAlias") && this.type.morphAlias) || undefined;
  }

  /** What it is known by in this process. */
  get alias(): string {
    return this.morphAlias ?? this.type.name;
  }

  /** What a type column stores for it. */
  get storedAlias(): string {
    return this.morphAlias ?? storedClassName(this.type, "give it a morphAlias");
  }

  /** The model whose table it shares by single-table inheritance, or else itself. */
  get root(): ClassInfo {
    const { parent, type } = this;
    if (!parent || parent.isAbstract || Object.hasOwn(type, "tableName") || Object.hasOwn(type, "table")) return this;
    const { root } = parent;
    const typeColumn = root.type.typeColumn ?? "type";
    return typeColumn && Object.hasOwn(root.schema, typeColumn) ? root : this;
  }

  /** The classes below it that share its table. */
  get subclasses(): ClassInfo[] {
    return this.descendants.filter((child) => child.root === this.root);
  }

  /** An instance that only stands for the class. */
  get prototypeInstance(): BaseModel {
    this.blank ??= this.newPrototypeInstance();
    return this.blank;
  }

  newPrototypeInstance(connection?: string): BaseModel {
    const model = new this.type();
    const state = stateOf(model);
    state.isPrototypeInstance = true;
    state.connection = connection;
    return model;
  }

  /** Drops what was worked out for it and for every class that shares anything with it. */
  forget(): void {
    for (const info of [...this.lineage, ...this.root.descendants]) info.metas.clear();
  }
}

const infos = new WeakMap<object, ClassInfo>();
const byName = new Map<string, ClassInfo>();
const bases = new WeakSet<object>();
const preparers: ((info: ClassInfo) => void)[] = [];

/** Marks classes of the ORM's own, which are not models. */
export function markAsBase(...types: object[]): void {
  for (const type of types) bases.add(type);
}

export function isModelClass(value: unknown): value is ClassStatics {
  return typeof value === "function" && value.prototype instanceof BaseModel && !bases.has(value);
}

/** Methods of every model whose names a user's column or relation may take. That one then wins. */
const REPLACEABLE = [
  "descendants",
  "ancestors",
  "saveQuietly",
  "updateQuietly",
  "deleteQuietly",
  "forceDeleteQuietly",
  "restoreQuietly",
];

/** Whether a class has one of those methods as the ORM gave it. */
export function hasReplaceable({ prototype }: ClassStatics, name: string): boolean {
  if (!REPLACEABLE.includes(name)) return false;
  let owner: object = prototype;
  while (!Object.hasOwn(owner, name)) owner = Object.getPrototypeOf(owner);
  return bases.has(owner.constructor) || Reflect.get(owner, name) === undefined;
}

/** Whether models of a class have a method or a property that nothing else may be named as. */
export function hasMember(type: ClassStatics, name: string): boolean {
  return name in type.prototype && !hasReplaceable(type, name);
}

/** A column that has no value must not read as the method of the same name. */
export function hideReplacedMethods({ type, schema }: ClassInfo): void {
  for (const name of REPLACEABLE)
    if (schema[name] instanceof Column && hasReplaceable(type, name))
      Object.defineProperty(type.prototype, name, { value: undefined, writable: true, configurable: true });
}

/** Adds a step that runs once for each model class, before its first instance exists. */
export function onPrepare(prepare: (info: ClassInfo) => void): void {
  preparers.push(prepare);
}

/** Each row of a list asks for the same class. */
let latest: ClassInfo | undefined;

export function infoOf(type: unknown): ClassInfo {
  if (latest === undefined || latest.type !== type) latest = infos.get(type as object) ?? firstMet(type);
  return latest;
}

function firstMet(type: unknown): ClassInfo {
  if (!isModelClass(type)) {
    throw new ConfigurationError(
      `A class that extends Model is needed here, and ${show(type)} was given. Is an import circular or missing?`,
    );
  }
  const above: unknown = Object.getPrototypeOf(type);
  const info = new ClassInfo(type, isModelClass(above) ? infoOf(above) : undefined);
  for (const prepare of preparers) prepare(info);
  infos.set(type, info);
  // A class that is defined again, as by hot reloading, takes the place of its earlier self.
  const earlier = info.parent?.children.findIndex((child) => child.alias === info.alias) ?? -1;
  info.parent?.children.splice(earlier < 0 ? info.parent.children.length : earlier, 1, info);
  const key = info.alias === type.name ? type.name : `${type.name} ${info.alias}`;
  byName.delete(key);
  byName.set(key, info);
  info.forget();
  return info;
}

/** Every model that has been registered or used, the newest last. */
export function knownModels(): ClassInfo[] {
  return [...byName.values()];
}

/** The model of a morph alias or a class name. */
export function modelNamed(name: string, user: string): ClassInfo {
  const known = knownModels();
  const found = known.findLast(({ alias }) => alias === name) ?? known.findLast(({ type }) => type.name === name);
  if (found) return found;
  throw new ConfigurationError(
    `${user} needs the model ${show(name)}, which is not registered. Pass it to registerModels([…]) at start-up.`,
  );
}

/** Whether a class keeps an attribute or a relation out of what it serializes. */
export function isHidden({ type: { hidden, visible } }: ClassInfo, name: string): boolean {
  return Boolean(hidden?.includes(name)) || (visible !== undefined && !visible.includes(name));
}

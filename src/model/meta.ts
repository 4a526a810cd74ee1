import { checkSeconds } from "../cache/manager.js";
import { watchableTables } from "../connection/change-log.js";
import { type Connection, changeName } from "../connection/connection.js";
import { connectionNamed, memoryConnection } from "../connection/registry.js";
import { logicalName, onConfigure } from "../connection/settings.js";
import type { Select, Table } from "../drivers/ast.js";
import type { ResultSet } from "../drivers/driver.js";
import { ConfigurationError } from "../errors.js";
import type { EagerLoads } from "../query/state.js";
import { type Attribute, TableMetadata } from "../query/table-metadata.js";
import { type Declaration, declarationsOf, declare, defaultMaker, virtualsOf } from "../schema/attributes.js";
import { Column } from "../schema/column.js";
import { checkCollation } from "../schema/custom-type.js";
import { isPlainObject, type Values } from "../schema/data.js";
import { checkDeclaredName, plural, snakeCase } from "../schema/naming.js";
import { type ColumnSpec, hasCollation, type SqlStorage } from "../schema/spec.js";
import { type BaseModel, peekState, type RowLayout, snapshotOf } from "./base-model.js";
import { storedClassName } from "./class-names.js";
import { type ClassInfo, hasMember, infoOf, knownModels } from "./classes.js";
import { Hydrators } from "./hydrator.js";
import { declaredIndexes } from "./indexes.js";
import type { Edit, Hooks, Middleware, Removal } from "./lifecycle.js";

/** A class's own static wins over its constructor's argument, and that over a static that it inherits. */
function declared(
  info: ClassInfo,
  key: "tableName" | "table" | "connectionName",
  fromConstructor: string | undefined,
): string | undefined {
  return (Object.hasOwn(info.type, key) ? info.type[key] : undefined) ?? fromConstructor ?? info.type[key];
}

export function tableNameOf({ root }: ClassInfo): string {
  void root.prototypeInstance;
  const { type } = root;
  const name = Object.hasOwn(type, "table") ? type.table : (declared(root, "tableName", root.table) ?? type.table);
  return checkDeclaredName(name ?? plural(snakeCase(storedClassName(type, "give it a tableName"))), "a table");
}

export function connectionNameOf({ root }: ClassInfo): string | undefined {
  void root.prototypeInstance;
  return declared(root, "connectionName", root.connection);
}

function keyed(info: ClassInfo, declarations: Declaration[], connection: string | undefined): Declaration[] {
  const { primaryKey: name = "id" } = info.type;
  if (name === false || declarations.some(({ options }) => options.primary)) return declarations;
  const isKey = (declaration: Declaration): boolean => declaration.name === name;
  if (declarations.some(isKey)) {
    return declarations.map((one) =>
      isKey(one) ? { ...one, spec: { ...one.spec, notNull: true }, options: { ...one.options, primary: true } } : one,
    );
  }
  const type = info.type.usesSushi()
    ? "native"
    : connectionNamed(connection).capabilities.documents
      ? "objectId"
      : "increments";
  return [declare(name, new Column(type, undefined, { primary: true })), ...declarations];
}

function collated(declarations: Declaration[], collation: SqlStorage | undefined): Declaration[] {
  if (!collation) return declarations;
  checkCollation(collation, "a table");
  const lacksOne = (spec: ColumnSpec): boolean => hasCollation(spec) && !spec.collation && !spec.caseInsensitive;
  return declarations.map((one) => (lacksOne(one.spec) ? { ...one, spec: { ...one.spec, collation } } : one));
}

function rowsOf(info: ClassInfo, declarations: readonly Declaration[]): () => Promise<readonly Values[]> {
  const renamed = declarations.filter(({ name, column }) => name !== column);
  return async () => {
    const rows: unknown = await info.type.getRows();
    if (!Array.isArray(rows) || !rows.every(isPlainObject))
      throw new ConfigurationError(`The rows of ${info.type.name} must be an array of plain objects.`);
    if (renamed.length === 0) return rows;
    return rows.map((row) => ({
      ...Object.fromEntries(renamed.map(({ name, column }) => [column, row[name]])),
      ...row,
    }));
  };
}

/** Everything that queries and saves need to know of one model class. */
export class ModelMeta extends TableMetadata {
  /** Own properties that the class gives each instance. */
  readonly instanceFields: readonly string[];

  /** The columns of the shard key, apart from the primary key. */
  readonly shardKey: readonly Attribute[];

  readonly generated: readonly Attribute[];

  /** The attributes that have no column. */
  readonly virtuals: readonly Attribute[];

  // More points for mixins, beside those of TableMetadata.
  hooks: Hooks | undefined;
  /** Columns that must still hold what was read, for a save to go through. */
  readonly versionColumns: Attribute[] = [];
  readonly aroundUpdate: Middleware<Edit>[] = [];
  readonly aroundRemoval: Middleware<Removal>[] = [];
  /** The relation paths that a serializer, or the serializers of a name, will touch. */
  preloads: (serializer: unknown) => string[] = () => [];
  /** The relations that its queries load unless they are told otherwise. */
  defaultLoads: EagerLoads | undefined;
  /** Runs when models have been written, or are about to be erased. */
  afterWrite: ((models: readonly BaseModel[]) => Promise<void>) | undefined;
  /** Creates models from data that holds relations. */
  createNested:
    | ((state: never, rows: readonly unknown[], isForced: boolean, store: never) => Promise<BaseModel[]>)
    | undefined;
  /** Picks the class of a row by one of its columns. */
  discriminator: { readonly attribute: Attribute; metaFor(value: unknown): ModelMeta } | undefined;

  /** Columns that it can query, but that only its subclasses have. */
  readonly subclassColumns = new Set<string>();
  /** True for the stand-in of a class that only a row can name. */
  readonly isPlaceholder: boolean = false;
  override readonly isModel: boolean = true;
  /** The relations that its models have built, so that a later call need not work out their keys again. */
  readonly relationStates = new WeakMap<ModelMeta, Map<string, unknown>>();
  /** For models that were written and not read. */
  readonly emptyLayout: RowLayout = { meta: this, columns: new Map(), inList: false };

  readonly hydrators = new Hydrators(this);

  constructor(
    readonly info: ClassInfo,
    readonly chosenConnection: string | undefined,
  ) {
    const { type } = info;
    const connection = chosenConnection ?? connectionNameOf(info);
    const own = declarationsOf(type.name, info.schema);
    const declarations = collated(keyed(info, own, connection), type.database?.collation);
    const primary = declarations.filter(({ options }) => options.primary);
    const table: Table = {
      name: tableNameOf(info),
      label: type.name,
      key: primary.length === 1 ? primary[0]?.column : undefined,
      rows: type.usesSushi() ? rowsOf(info, declarations) : undefined,
      uniqueColumns: (index) => this.uniqueColumns(index),
    };
    super(table, connection, own.length === 0);
    for (const declaration of declarations) {
      const isKey = primary.length === 1 && declaration.options.primary;
      // An int that points at a 64-bit key gets that key's range.
      const isWidened =
        declaration.spec.type === "int" &&
        !declaration.spec.bits &&
        declaration.options.wide !== false &&
        info.lineage.some(({ implied }) => implied.get(declaration.name)?.wide);
      this.add(declaration.name, isWidened ? { ...declaration.spec, wide: true } : declaration.spec, {
        column: declaration.column,
        isKey,
        declaration,
        makeDefault: defaultMaker(declaration),
      });
    }
    for (const { implied } of info.lineage)
      for (const [name, spec] of implied) if (!this.declared(name)) this.add(name, spec);
    const keyNames = primary.length > 0 ? primary.map(({ name }) => name) : (info.pivotKey ?? []);
    this.key = keyNames.flatMap((name) => this.declared(name) ?? []);
    this.virtuals = virtualsOf(info.schema).map((declaration) => {
      const { name, spec } = declaration;
      return {
        name,
        declaration,
        field: { kind: "field", table: table.name, name, spec },
        makeDefault: defaultMaker(declaration),
      };
    });
    if (this.virtuals.length > 0) this.hasRules = true;
    this.isView = Boolean(type.database?.view);
    this.generated = this.attributeList.filter(({ declaration }) => declaration?.options.generated);
    const indexes = declaredIndexes(this);
    this.uniqueIndexes = indexes.filter(({ unique }) => unique);
    this.searchIndexes = indexes.filter(({ type, method }) => type ?? method === "text");
    const sharding = indexes.find(({ shardKey }) => shardKey)?.columns ?? [];
    this.shardKey = sharding.map((name) => this.attribute(name) as Attribute).filter((one) => !this.key.includes(one));
    this.cacheSeconds = type.cacheFor === undefined ? undefined : checkSeconds(type.cacheFor);
    if (type.watchable) watchableTables.set(changeName(table.name), table.name);
    this.instanceFields = Object.keys(info.prototypeInstance);
    const clash = [...this.attributes.keys()].find((name) => hasMember(type, name) && !info.accessors.has(name));
    if (clash) {
      throw new ConfigurationError(
        `${type.name} has both a column and a member named "${clash}". Give the attribute another name, and its column { name: "${clash}" }.`,
      );
    }
  }

  override get connection(): Connection {
    return this.table.rows ? memoryConnection() : connectionNamed(this.connectionName);
  }

  private uniqueColumns(index: string): readonly string[] | undefined {
    if (index === "PRIMARY" || index === "_id_") return this.key.map(({ name }) => name);
    return this.uniqueIndexes
      .find(({ name }) => name === index)
      ?.columns.map((column) => this.declared(column)?.name ?? column);
  }

  /** Another model as this one's relations see it: one that names no connection follows `on()`. */
  related(info: ClassInfo): ModelMeta {
    return metaOf(
      info,
      this.chosenConnection !== undefined && connectionNameOf(info) === connectionNameOf(this.info)
        ? this.chosenConnection
        : undefined,
    );
  }

  override findTable(table: string): ModelMeta | undefined {
    const connection = logicalName(connectionNameOf(this.info));
    const isThere = (info: ClassInfo): boolean =>
      !info.isAbstract &&
      info.root === info &&
      info.type.usesSushi() === Boolean(this.table.rows) &&
      tableNameOf(info) === table &&
      logicalName(connectionNameOf(info)) === connection;
    const found = table === this.table.name ? this.info.root : knownModels().findLast(isThere);
    return found && this.related(found);
  }

  override isOwnModel(model: object): boolean {
    return model instanceof this.info.root.type;
  }

  override hydrate(result: ResultSet, query: Select, hidden: number): object[] {
    return this.hydrators.hydrate(result, query, hidden);
  }
}

/** A plugin looks at a model's declarations, and plugs into the points of its metadata that it needs. */
export type MetaPlugin = (meta: ModelMeta) => void;

const mixins: MetaPlugin[] = [];
let discover: (info: ClassInfo) => void = () => {};
const built = new Set<WeakRef<ClassInfo>>();

export function compose(all: readonly MetaPlugin[], findRelations: (info: ClassInfo) => void): void {
  mixins.push(...all);
  discover = findRelations;
}

export function metaOf(info: ClassInfo, connection?: string): ModelMeta {
  const known = info.metas.get(connection);
  if (known) return known;
  discover(info);
  const meta = new ModelMeta(info, connection);
  for (const mixin of mixins) mixin(meta);
  if (info.metas.size === 0) built.add(new WeakRef(info));
  info.metas.set(connection, meta);
  return meta;
}

export function metaFor(model: BaseModel): ModelMeta {
  return metaOf(
    infoOf(model.constructor),
    snapshotOf(model).layout?.meta.chosenConnection ?? peekState(model)?.connection,
  );
}

/** Gives a model a column that a relation needs, unless it has one. `merge` settles a second opinion on its type. */
export function addImplicitColumn(
  meta: ModelMeta,
  name: string,
  spec: ColumnSpec,
  merge?: (known: ColumnSpec) => ColumnSpec,
): ModelMeta {
  const { info, chosenConnection } = meta;
  const attribute = meta.declared(name);
  const known = attribute?.declaration?.options.wide === false ? undefined : attribute?.field.spec;
  const isTooNarrow = spec.wide && known?.type === "int" && !known.bits && !known.wide;
  if (meta.isSchemaless || (attribute?.declaration && !isTooNarrow) || (attribute && !merge && !isTooNarrow))
    return meta;
  const wanted = attribute && merge ? merge(attribute.field.spec) : spec;
  if (wanted === attribute?.field.spec) return meta;
  info.implied.set(checkDeclaredName(attribute?.name ?? name, "a column"), wanted);
  info.forget();
  return metaOf(info, chosenConnection);
}

// Keys and decoders depend on the engine.
onConfigure(() => {
  for (const reference of built) reference.deref()?.metas.clear();
  built.clear();
});

import type { Connection } from "../connection/connection.js";
import { CancelledError, MassAssignmentError, ValidationError } from "../errors.js";
import { BaseModel, getRawAttribute, isStored } from "../model/base-model.js";
import { type MetaPlugin, type ModelMeta, metaFor } from "../model/meta.js";
import { saveModel } from "../model/persister.js";
import { classFor, type ModelState, makeModel, relationsIn, type Store, storeModels } from "../model/queries.js";
import type { Builder, EagerLoads } from "../query/state.js";
import { STATE } from "../query/state.js";
import { checkData } from "../query/values.js";
import { presetsOf } from "../query/write.js";
import { isNil, isPlainObject, listOf, type Values } from "../schema/data.js";
import { associate } from "./belongs-to.js";
import type { RelationDefinition, RelationState } from "./definition.js";
import { checkInstance, isToParent } from "./definition.js";
import { relationQuery } from "./discovery.js";
import { eagerLoad } from "./eager-loader.js";
import { mergeLoads } from "./eager-loads.js";

// `create` with related data or models in its data. Parents are written first, then the model, then its children.

/** The calls of a relation that take models or keys. */
interface Writable extends Builder<RelationState> {
  save(model: BaseModel): Promise<unknown>;
  attach(targets: unknown): Promise<void>;
}

function refusal({ owner, name = "" }: RelationDefinition, problem: string): MassAssignmentError {
  return new MassAssignmentError(name, `${owner.label}.${name} ${problem}.`);
}

/** A model that guards its attributes takes only the relations that its `fillable` lists. */
function checkNested(definition: RelationDefinition, value: unknown, isForced: boolean): void {
  const { owner, name = "", kind, isSingle, insert } = definition;
  const { fillable, guarded } = owner.info.type;
  if (!isForced && (fillable || guarded) && !fillable?.includes(name))
    throw refusal(definition, "is a relation that is not in fillable. List it there, or use forceCreate()");
  if (!insert) throw refusal(definition, "goes through other models, so it cannot be written");
  if (isNil(value)) return;
  if (isSingle === Array.isArray(value))
    throw refusal(definition, isSingle ? "takes one model, and not a list" : "takes a list");
  for (const item of listOf(value)) {
    if (item instanceof BaseModel) {
      if (kind !== "morphTo") checkInstance(definition, item);
    } else if (kind === "morphTo") throw refusal(definition, "needs a model, to know its class");
    else if (!isPlainObject(item) && kind !== "belongsToMany") throw refusal(definition, "takes data or models");
  }
}

/** Checks all the data before anything is written. Gives the relations that it holds, and adds their connections. */
function survey(
  source: ModelMeta,
  rows: readonly unknown[],
  isForced: boolean,
  connections: Set<Connection>,
): EagerLoads {
  let loads: EagerLoads = new Map();
  connections.add(source.connection);
  for (const row of rows) {
    const meta = classFor(source, row, undefined);
    for (const name of relationsIn(meta, row)) {
      const value = (row as Values)[name];
      if (value === undefined) continue;
      const { definition } = relationQuery(meta.info, name, meta.chosenConnection).relation;
      checkNested(definition, value, isForced);
      const items = listOf(value ?? []);
      for (const item of items) if (item instanceof BaseModel) connections.add(metaFor(item).connection);
      for (const step of definition.path.steps) connections.add(step.source.connection);
      const nested = survey(definition.related, items.filter(isPlainObject), isForced, connections);
      loads = mergeLoads(loads, new Map([[name, { constraints: [], nested }]]));
    }
  }
  return loads;
}

async function writeParent(relation: RelationState, value: unknown, isForced: boolean): Promise<void> {
  const { definition, parent: child } = relation.relation;
  const { ownerKey } = definition.path;
  if (!isNil(getRawAttribute(definition.owner.info, child as BaseModel, ownerKey.name)))
    throw refusal(definition, `cannot be given along with ${ownerKey.name}`);
  if (!(value instanceof BaseModel)) return void (await write(relation, [value], isForced, storeModels));
  if (!isStored(value) && !(await saveModel(metaFor(value), value))) throw new CancelledError(metaFor(value).label);
  associate(relation.relation, value);
}

async function writeChildren(relation: Writable, items: readonly unknown[], isForced: boolean): Promise<void> {
  const state = relation[STATE];
  const isLink = (item: unknown): boolean =>
    state.relation.definition.kind === "belongsToMany" &&
    (item instanceof BaseModel ? isStored(item) : !isPlainObject(item));
  const data = items.filter(isPlainObject);
  const links = items.filter(isLink);
  const models = items.filter((item) => item instanceof BaseModel && !isLink(item)) as BaseModel[];
  if (data.length > 0) await write(state, data, isForced, storeModels);
  for (const model of models) await relation.save(model);
  if (links.length > 0) await relation.attach(links);
}

/** A form can then show each message beside the right field. */
function underName(name: string, label: string, error: unknown): unknown {
  if (!(error instanceof ValidationError)) return error;
  return new ValidationError(
    label,
    Object.fromEntries(Object.entries(error.errors).map(([field, messages]) => [`${name}.${field}`, messages])),
  );
}

async function write(
  state: ModelState,
  rows: readonly unknown[],
  isForced: boolean,
  store: Store,
): Promise<BaseModel[]> {
  const parts = rows.map((row) => {
    const own = { ...checkData(state.source, row) };
    const names = relationsIn(classFor(state.source, row, presetsOf(state)), row);
    const nested = names.map((name) => [name, own[name]] as const).filter(([, value]) => !isNil(value));
    for (const name of names) delete own[name];
    return { model: makeModel(state, own, isForced), nested };
  });
  const writeRelations = async (parents: boolean): Promise<void> => {
    for (const { model, nested } of parts) {
      for (const [name, value] of nested) {
        const relation: Writable = Reflect.get(model, name).call(model);
        if (isToParent(relation[STATE].relation.definition) !== parents) continue;
        await (parents
          ? writeParent(relation[STATE], value, isForced)
          : writeChildren(relation, listOf(value), isForced)
        ).catch((error: unknown) => Promise.reject(underName(name, state.source.label, error)));
      }
    }
  };
  const models = parts.map(({ model }) => model);
  await writeRelations(true);
  await store(state, models);
  await writeRelations(false);
  return models;
}

function createNested(
  state: ModelState,
  rows: readonly unknown[],
  isForced: boolean,
  store: Store,
): Promise<BaseModel[]> {
  const connections = new Set<Connection>();
  const loads = survey(state.source, rows, isForced, connections);
  const work = async (): Promise<BaseModel[]> => {
    const models = await write(state, rows, isForced, store);
    // Read back, since a relation's conditions, order and pivot columns decide what it holds.
    await eagerLoad(models, loads, { onPrimary: true, onlyMissing: true, passthrough: state.passthrough });
    return models;
  };
  // No transaction spans two connections, but a failure on either rolls both back until the first has committed.
  return [...connections].reduce((inner, connection) => () => connection.atomic(inner), work)();
}

export const nestedWrites: MetaPlugin = (meta) => {
  meta.createNested = createNested;
};

import type { Field, Row, Select } from "../drivers/ast.js";
import { isOneRow, isRowByRow, isSameExpression, withColumns } from "../drivers/ast.js";
import { hasLazyConditions, rebuilt } from "../drivers/lazy-conditions.js";
import { hasSearch, isVolatile } from "../drivers/traverse.js";
import { isTransient } from "../errors.js";
import { storedOriginal } from "../model/attributes.js";
import { type BaseModel, snapshotOf } from "../model/base-model.js";
import { type ModelMeta, metaFor } from "../model/meta.js";
import type { ModelState } from "../model/queries.js";
import { addHiddenColumns } from "../query/execute.js";
import { MAX_EARLY_OFFSET } from "../query/paginate.js";
import type { EagerLoad, EagerLoads } from "../query/state.js";
import type { Attribute, LoadOptions, PrefetchPlan } from "../query/table-metadata.js";
import { readStored, resultColumn } from "../query/table-metadata.js";
import { identityOf, isNil } from "../schema/data.js";
import { areComparable, hasCollation, isInteger } from "../schema/spec.js";
import { crossesConnections, holdsOneOf, keysFor, ownerKeyColumn, type RelationState } from "./definition.js";
import { relationQuery } from "./discovery.js";
import { eagerQuery, type Groups, groupInto, withLoad, withLoadOptions } from "./eager-query.js";

// Reads relations in the same round trip as their parents. Each statement finds the parents' keys by repeating their query,
// and says which keys it found. So nothing depends on its finding the same ones: the eager loader asks again for any other.
// Children must not be older than their parents, either. Most engines run the statements in order. Where they may not, a
// checksum shows that a statement saw its parents as the caller has them.

const MAX_PARENTS = 1000;

/** A relation that was asked for before its parents arrived. */
export interface Prefetch {
  readonly owner: ModelMeta;
  /** With the caller's constraints, whose functions are to run only once. */
  readonly state: RelationState;
  /** Absent where the relation has to wait for its keys. It never rejects. */
  readonly reading?: Promise<Answer>;
  readonly below?: ReadonlyMap<string, Prefetch>;
  /** Settles with the statements of this relation and of those below it. */
  readonly ended: Promise<unknown>;
}

/** `take` fills the groups of those keys that it can vouch for, and gives the other keys. */
type Answer =
  | { readonly error: unknown }
  | { take(parents: readonly BaseModel[], keys: readonly unknown[], groups: Groups): readonly unknown[] };

/** The relations whose early statement the database refused, as it does when two key columns differ in type. */
const refused = new WeakMap<ModelMeta, Set<string | undefined>>();

/** Call it once the same relation has been read by its keys, which shows that the fault was not the caller's. */
export function noteFailure({ owner, state }: Prefetch, error: unknown): void {
  if (!isTransient(error)) refused.set(owner, new Set(refused.get(owner)).add(state.relation.definition.name));
}

/** Whether the database compares two columns with each other as it compares the second with a value. */
function areJoinable({ field: key, cast }: Attribute, field: Field): boolean {
  const isPlain = ({ spec }: Field): boolean =>
    isInteger(spec) || (hasCollation(spec) && spec.type !== "enum" && !spec.caseInsensitive);
  const isAlike = JSON.stringify(key.spec.collation) === JSON.stringify(field.spec.collation);
  return !cast && isPlain(key) && isPlain(field) && isAlike && areComparable(key.spec, field.spec);
}

function canJoin({ source, relation }: RelationState, owner: ModelMeta): boolean {
  const { definition } = relation;
  const { path, parentChecks, name } = definition;
  return (
    source.connection === owner.connection &&
    !crossesConnections(definition) &&
    !parentChecks?.length &&
    !path.steps.some(({ node }) => node) &&
    !source.isView &&
    areJoinable(path.ownerKey, ownerKeyColumn(path)) &&
    !refused.get(owner)?.has(name)
  );
}

/** Raw SQL may be slow, or may do something each time that it runs. A search may score every row. */
function isCheapToRepeat({ columns: _, ...query }: Select): boolean {
  if (hasSearch(query)) return false;
  return (query.limit ?? 0) <= MAX_PARENTS && (query.offset ?? 0) <= MAX_EARLY_OFFSET && !isVolatile(query);
}

/** A query for one column of the rows that another gives. */
function keysOf(query: Select, key: Field): Select {
  if (query.limit === undefined && !query.offset) return { ...withColumns(query, [key]), orderBy: undefined };
  // For fewer columns a planner may take another index, and so other rows from among those that tie.
  const canTie = !isOneRow(query) && !query.orderBy?.some(({ by }) => by.kind === "field" && by.isKey);
  return withColumns(query, canTie ? [key, ...fieldsOf(query).filter((one) => !isSameExpression(one, key))] : [key]);
}

function fieldsOf({ columns }: Select): Field[] {
  return columns.map(({ value }) => value).filter((value): value is Field => value.kind === "field" && !value.path);
}

/** The models whose relations are to be read. */
interface Parents {
  readonly source: ModelMeta;
  readonly eager: EagerLoads;
  readonly options: LoadOptions;
  /** What gives them, with its `checksum` if they need one. */
  readonly query: Select;
  /** Where their rows have that checksum, from the end. */
  readonly checksumAt: number;
  /** The relations above. Default loads may lead in a circle. */
  readonly path: readonly string[];
}

/** Undefined where relations have to wait for the models' keys. */
function parentsFrom(
  state: ModelState,
  query: Select,
  checksumAt: number,
  path: readonly string[],
): Parents | undefined {
  const { source, eager, afterQuery } = state;
  if (!eager || afterQuery.length > 0 || !mayPrefetch(source, state, query)) return undefined;
  if (!source.connection.driver.hasChecksums) return { source, eager, options: state, query, checksumAt, path };
  const checksum = fieldsOf(query);
  if (query.stars?.length || checksum.length === 0) return undefined;
  return { source, eager, options: state, query: { ...query, checksum }, checksumAt, path };
}

function mayPrefetch(source: ModelMeta, { eagerStrategy }: LoadOptions, query: Select): boolean {
  const { connection } = source;
  const strategy = eagerStrategy ?? connection.eagerStrategy;
  if (strategy === "separate" || !connection.capabilities.writes) return false;
  if (strategy === undefined && !(connection.driver.pipelines?.() && isCheapToRepeat(query))) return false;
  // A transaction has one connection, where a refused statement could end it. Hooks run before relations are read.
  if (connection.inTransaction || source.afterRetrieve) return false;
  return !source.discriminator && isRowByRow(query) && !query.lock;
}

/** The sum of the checksums of each key's parents, as the caller has them. */
function checksumsOf(parents: readonly BaseModel[], keys: readonly unknown[], at: number): Map<string, number> {
  const sums = new Map<string, number>();
  for (const [i, parent] of parents.entries()) {
    const key = identityOf(keys[i]);
    sums.set(key, (sums.get(key) ?? 0) + Number(snapshotOf(parent).row?.at(at)));
  }
  return sums;
}

function prefetchOne(parents: Parents, name: string, load: EagerLoad, pipeline: object): Prefetch | undefined {
  const { source: owner } = parents;
  const given = relationQuery(owner.info, name, owner.chosenConnection);
  if (given.source.isPlaceholder) return undefined;
  const narrowed = withLoad(given, load);
  const waiting: Prefetch = { owner, state: narrowed, ended: Promise.resolve() };
  const state = withLoadOptions(narrowed, parents.options);
  const { source, relation, cancellation, onPrimary } = state;
  const goesItsOwnWay =
    (state.cache ?? source.cacheSeconds) || cancellation || onPrimary !== Boolean(parents.options.onPrimary);
  if (goesItsOwnWay || state.eagerStrategy === "separate" || !canJoin(state, owner)) return waiting;

  const { path } = relation.definition;
  const field = ownerKeyColumn(path);
  const { ast: built, hiddenColumns, keyAt } = eagerQuery(state, field);
  const ast = rebuilt(built);
  const hasOuterJoin = ast.joins?.some(({ type }) => type === "right");
  if (
    !isRowByRow(ast) ||
    ast.lock ||
    hasOuterJoin ||
    hasSearch(ast) ||
    hasLazyConditions(ast) ||
    isVolatile(ast.columns)
  )
    return waiting;

  const isChecked = parents.query.checksum !== undefined;
  const query: Select = { ...ast, parents: { field, query: keysOf(parents.query, path.ownerKey.field) } };
  const next = parentsFrom(state, query, isChecked ? -3 : -2, [...parents.path, `${owner.label}.${name}`]);
  const [statement, hydrate] = addHiddenColumns(state, next?.query ?? query, hiddenColumns);
  const added = 1 + Number(isChecked) + Number(statement.checksum !== undefined);
  const column = resultColumn(source, field.name, 0, field);

  async function read(): Promise<Answer> {
    const { rows, names } = await owner.connection.select(statement, onPrimary, { pipeline });
    return {
      take(models, keys, groups) {
        // For each key that the statement looked for, one of its rows.
        const seen = new Map<string, Row>();
        const found = rows.filter((row) => {
          if (!isNil(row.at(-1))) seen.set(identityOf(readStored(source, column, row.slice(-1))), row);
          return isNil(row.at(-1));
        });
        const result = hydrate({ rows: found, names: names?.slice(0, -added) });
        const add = groupInto(groups);
        for (const [i, model] of result.items.entries()) add(keyAt(result, i), model as BaseModel);
        for (const [key, [first]] of groups) seen.set(key, snapshotOf(first as BaseModel).row as Row);

        const expected = isChecked ? checksumsOf(models, keys, parents.checksumAt) : undefined;
        const isCovered = (key: string): boolean =>
          seen.has(key) && (!expected || expected.get(key) === Number(seen.get(key)?.at(-2)));
        const asked = keys.filter((key) => key !== null);
        const covered = new Set(asked.map(identityOf).filter(isCovered));
        const left = asked.filter((key) => !covered.has(identityOf(key)));
        const strays = [...groups.keys()].filter((key) => !covered.has(key));
        // Under a collation, two keys may be spellings of one, and their rows would then be mixed or come twice.
        const isInDoubt = hasCollation(field.spec) && strays.length + left.length > 0;
        for (const key of isInDoubt ? [...groups.keys()] : strays) groups.delete(key);
        return isInDoubt ? asked : left;
      },
    };
  }
  const reading = read().catch((error: unknown): Answer => ({ error }));
  const below = next && prefetchAll(next, pipeline);
  const ended = Promise.all([reading, ...[...(below?.values() ?? [])].map((one) => one.ended)]);
  return { owner, state: narrowed, reading, below, ended };
}

function prefetchAll(parents: Parents, pipeline: object): Map<string, Prefetch> {
  const prefetched = new Map<string, Prefetch>();
  for (const [name, load] of parents.eager) {
    if (load.isDefault && parents.path.includes(`${parents.source.label}.${name}`)) continue;
    try {
      const one = prefetchOne(parents, name, load, pipeline);
      if (one) prefetched.set(name, one);
    } catch {
      // The eager loader meets the same error, if there are parents to load it for.
    }
  }
  return prefetched;
}

export function planPrefetch(state: ModelState, query: Select): PrefetchPlan | undefined {
  const parents = parentsFrom(state, query, -1, []);
  return parents && { checksum: parents.query.checksum, start: (pipeline) => prefetchAll(parents, pipeline) };
}

/** Starts to read the relations of models in hand. One relation alone is read in one round trip as it is. */
export function prefetchFor(
  models: readonly BaseModel[],
  eager: EagerLoads,
  options: LoadOptions,
): Map<string, Prefetch> | undefined {
  const isSeveral = eager.size > 1 || [...eager.values()].some(({ nested }) => nested.size > 0);
  if (!isSeveral || options.cachedRead || options.onlyMissing || !models[0] || models.length > MAX_PARENTS)
    return undefined;
  const source = metaFor(models[0]);
  const [key, ...others] = source.key;
  if (!key || others.length > 0 || models.some((model) => metaFor(model) !== source)) return undefined;
  const keys = keysFor(
    key.field,
    models.map((model) => storedOriginal(model, key.name) ?? null),
  );
  const query: Select = { from: source.table, columns: [], where: holdsOneOf(key.field, keys) };
  if (!mayPrefetch(source, options, query)) return undefined;
  return prefetchAll({ source, eager, options, query, checksumAt: 0, path: [] }, {});
}

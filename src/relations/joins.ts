import type { Expression, Select } from "../drivers/ast.js";
import { withColumns } from "../drivers/ast.js";
import { UnsupportedError } from "../errors.js";
import type { ModelMeta } from "../model/meta.js";
import type { ModelState } from "../model/queries.js";
import { columnRef, splitAlias } from "../query/conditions.js";
import { toAst } from "../query/execute.js";
import { withLateScopes } from "../query/late-scopes.js";
import { changed, constrained } from "../query/state.js";
import { withJoinedTable, withSynonym } from "../query/tables.js";
import { isJoinable, subquery } from "./aggregates.js";
import type { RelationState } from "./definition.js";
import { titleOf } from "./definition.js";
import { relationQuery } from "./discovery.js";

// Brings related rows into their owner's own statement, to filter or to sort by.

function checkJoinable(relation: RelationState): RelationState {
  const { definition } = relation.relation;
  if (!definition.typeColumn && isJoinable(relation)) return relation;
  throw new UnsupportedError(
    `${titleOf(definition)} is a morphTo or crosses connections, so it cannot be joined or sorted by.`,
  );
}

/** The whole related rows of the table that the query knows as `ownerAlias`. */
function relatedRows(relation: RelationState, ownerAlias: string): Select {
  const { definition } = relation.relation;
  if (definition.parentChecks?.length)
    throw new UnsupportedError(`${titleOf(definition)} uses whereParent(), so it cannot be joined.`);
  const query = subquery(relation, [definition.path.relatedKey]);
  const { inner, outer } = query.correlation as NonNullable<Select["correlation"]>;
  return {
    ...query,
    stars: [relation.source.alias],
    columns: [],
    correlation: { inner, outer: { ...outer, table: ownerAlias } },
  };
}

/** Joins each relation of a path under its own name. The related table's name then means it too, if that is free. */
export function joinRelation(given: ModelState, type: "inner" | "left", text: string, constrain: unknown): ModelState {
  const [path, as] = splitAlias(String(text));
  const names = path.split(".");
  let [state, owner, ownerAlias] = [given, given.source, given.source.alias];
  for (const [i, name] of names.entries()) {
    const isLast = i === names.length - 1;
    const alias = (isLast && as) || name;
    const declared = checkJoinable(relationQuery(owner.info, name, owner.chosenConnection));
    const relation = isLast && constrain ? constrained(declared, constrain as () => unknown) : declared;
    const [{ source }, from] = [relation, ownerAlias];
    if (isLast || !state.joins.some(({ table }) => table.name === alias && table.query?.correlation)) {
      const table = { name: alias, query: withLateScopes(() => relatedRows(relation, from)) };
      const isFree = source.alias !== given.source.alias && !state.synonyms?.has(source.alias);
      const named = withJoinedTable(state, alias, source, name);
      state = changed((isFree ? withSynonym(named, source.alias, alias) : named) as ModelState, {
        joins: [...state.joins, { type, table }],
      });
    }
    [owner, ownerAlias] = [source, alias];
  }
  return state;
}

function valueAt(owner: ModelMeta, [name = "", ...rest]: readonly string[]): Expression | undefined {
  if (rest.length === 0 || !owner.info.relations.has(name)) return undefined;
  const relation = relationQuery(owner.info, name, owner.chosenConnection);
  if (!relation.relation.definition.isSingle) return undefined;
  const value = valueAt(checkJoinable(relation).source, rest) ?? columnRef(relation, rest.join(".")).expression;
  return withLateScopes(
    (): Expression => ({
      kind: "subquery",
      // A hasOne may have several rows, and its order says which is meant.
      query: { ...withColumns(subquery(relation, []), [value]), orderBy: toAst(relation).orderBy, limit: 1 },
    }),
  );
}

/** The value at a path of to-one relations, unless the path starts with a table of the query. */
export function relatedValue({ source, joinedTables, synonyms }: ModelState, path: string): Expression | undefined {
  const names = path.split(".");
  const [first = ""] = names;
  const isTable = first === source.alias || synonyms?.has(first) || joinedTables?.has(first);
  return isTable || source.isPlaceholder ? undefined : valueAt(source, names);
}

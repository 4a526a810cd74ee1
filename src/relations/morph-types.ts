import { type Condition, equals } from "../drivers/ast.js";
import { InvalidQueryError, inputFaultOf } from "../errors.js";
import { setRawAttribute } from "../model/base-model.js";
import { knownModels } from "../model/classes.js";
import { readValues } from "../query/execute.js";
import { queryOn } from "../query/state.js";
import type { Attribute } from "../query/table-metadata.js";
import type { RelationDefinition, RelationState } from "./definition.js";
import { titleOf } from "./definition.js";
import { relationQuery, targetOf } from "./discovery.js";

// A `morphTo` is one relation for each class that its parents may name.

/** A `morphTo` as it is for parents that point at one class, and the condition that picks those parents. */
export function morphToOfType(definition: RelationDefinition, type: unknown): [RelationState, Condition] {
  const { owner, name, typeColumn } = definition;
  const title = titleOf(definition);
  if (!typeColumn) throw new InvalidQueryError(`${title} is not a morphTo.`);
  const alias = targetOf(type, title).root.storedAlias;
  const blank = owner.info.newPrototypeInstance(owner.chosenConnection);
  setRawAttribute(owner.info, blank, typeColumn.name, alias);
  return [relationQuery(owner.info, name as string, owner.chosenConnection, blank), equals(typeColumn.field, alias)];
}

/** The names of the classes that any parent points at. */
export async function storedTypes({ owner, typeColumn }: RelationDefinition): Promise<string[]> {
  const columns = [{ as: "type", value: (typeColumn as Attribute).field }];
  const rows = await readValues(queryOn(owner), { from: owner.table, columns, distinct: true });
  return rows.flatMap(([type]) => (type === null ? [] : [String(type)]));
}

/**
 * Builds on one class's relation. Undefined if it names a column, a relation or a scope that only other classes have.
 * What no class can take is a mistake, and still throws.
 */
export function ifPossible<T>(typed: RelationState, build: (relation: RelationState) => T): T | undefined {
  const { definition } = typed.relation;
  const canTake = (type: unknown): boolean => {
    try {
      const [other] = morphToOfType(definition, type);
      return !other.source.isSchemaless && build(other) !== undefined;
    } catch {
      return false;
    }
  };
  try {
    return build(typed);
  } catch (error) {
    const isMissing = error instanceof TypeError || ["column", "relation"].includes(inputFaultOf(error)?.part ?? "");
    const types = (): readonly unknown[] =>
      definition.owner.info.type.morphModels?.() ??
      knownModels().flatMap(({ type, isAbstract }) => (isAbstract ? [] : [type]));
    if (isMissing && types().some(canTake)) return undefined;
    throw error;
  }
}

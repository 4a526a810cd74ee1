import { anyOf, type Condition, equals, type Field } from "../drivers/ast.js";
import { conditionOf, isUsableStep } from "../query/conditions.js";
import type { QueryState } from "../query/state.js";
import type { Attribute } from "../query/table-metadata.js";
import { checkData, toStored } from "../query/values.js";
import { CastError } from "../schema/column-types.js";
import { copy, isIndex, isNil, isPlainObject, isSame, type Values } from "../schema/data.js";

import { normalizeClassFields, valuesOf } from "./attributes.js";
import type { BaseModel } from "./base-model.js";
import { getRawAttribute } from "./base-model.js";
import type { ModelMeta } from "./meta.js";

// `firstOrCreate` and its like have to find the row that the same call created, so they look for the values as a new
// model would store them.

/** How to find the rows that have some attributes. */
export interface Matcher {
  /** Narrows the rows as far as the database can. */
  readonly conditions: readonly (Condition | undefined)[];
  /** The attributes that the conditions compare exactly, and that are not null. */
  readonly exact: readonly string[];
  /** Tests what the database cannot compare. Undefined when there is no such value. */
  readonly accepts: ((model: BaseModel) => boolean) | undefined;
}

const MAX_PATH_CONDITIONS = 8;

/** The attributes that these values give a new model, through its mutators. */
function afterMutators(meta: ModelMeta, match: Values): Values {
  const mutated = Object.keys(match).filter((name) => match[name] !== undefined && meta.info.accessors.get(name)?.set);
  if (mutated.length === 0) return match;
  const model = new meta.info.type();
  normalizeClassFields(meta, model);
  const blank = valuesOf(meta, model);
  for (const [name, value] of Object.entries(match))
    if (meta.attributes.has(name) || mutated.includes(name)) Reflect.set(model, name, copy(value));
  const set = Object.entries(valuesOf(meta, model)).filter(
    ([name, value]) => name in match || !isSame(value, blank[name]),
  );
  return Object.fromEntries([...Object.entries(match).filter(([name]) => !mutated.includes(name)), ...set]);
}

function isScalar(value: unknown): boolean {
  return !Array.isArray(value) && !isPlainObject(value);
}

/** Whether `=` in the database can find a value. It cannot for a document, or where a cast salts what it stores. */
function isComparable({ cast }: Attribute, value: unknown): boolean {
  if (isNil(value) || !cast) return isScalar(value);
  if (cast.isRandom) return false;
  const stored = cast.set(value);
  return isScalar(stored) && isSame(stored, cast.set(value));
}

/** Equalities on the scalars of a document, which spare reading the rows that cannot match. */
function pathConditions(field: Field, document: unknown, path: readonly string[] = []): Condition[] {
  if (isPlainObject(document)) {
    return Object.entries(document).flatMap(([step, child]) =>
      isUsableStep(step) && !isIndex(step) ? pathConditions(field, child, [...path, step]) : [],
    );
  }
  if (Array.isArray(document)) {
    const items = document.filter((item) => typeof item === "string");
    return items.map((value) => ({ kind: "contains", left: { ...field, path }, value }));
  }
  return ["string", "number", "boolean"].includes(typeof document) ? [equals({ ...field, path }, document)] : [];
}

export function matcherFor(state: QueryState, meta: ModelMeta, data: unknown): Matcher {
  const given = checkData(meta, data);
  const conditions: (Condition | undefined)[] = [];
  const exact: string[] = [];
  const tests: ((model: BaseModel) => boolean)[] = [];
  for (const [name, value] of Object.entries(afterMutators(meta, given))) {
    const attribute =
      meta.attributes.get(name) ?? (meta.isSchemaless && /^\w+$/.test(name) ? meta.attribute(name) : undefined);
    if (!attribute || isComparable(attribute, value)) {
      const forms = [value];
      // A row may hold the value as it was given: from a bulk insert, or because the caller read it from that row.
      const plain = given[name];
      if (attribute && !isNil(plain) && !isSame(plain, value) && isComparable(attribute, plain))
        if (!(toStored(attribute, plain) instanceof CastError)) forms.push(plain);
      conditions.push(anyOf(forms.map((form) => conditionOf(state, [name, "=", form]) as Condition)));
      if (value !== null) exact.push(name);
      continue;
    }
    const stored = toStored(attribute, value);
    if (stored instanceof CastError) throw stored.toError(meta.label, name);
    const { cast, field } = attribute;
    const wanted = cast ? cast.get(copy(stored)) : stored;
    // SQL hands back the JSON in a column without a type as text.
    const isAsText = (held: unknown): boolean => field.spec.type === "native" && held === JSON.stringify(wanted);
    tests.push((model) => {
      const held = getRawAttribute(meta.info, model, name);
      return isSame(held, wanted) || isAsText(held);
    });
    if (field.spec.type === "json" && (!cast || isSame(stored, toStored(attribute, value))))
      conditions.push(...pathConditions(field, stored).slice(0, MAX_PATH_CONDITIONS));
  }
  return { conditions, exact, accepts: tests.length > 0 ? (model) => tests.every((test) => test(model)) : undefined };
}

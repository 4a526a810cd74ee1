import type { Assignment, Field } from "../drivers/ast.js";
import { DataError } from "../errors.js";
import { copy, isNil, isPlainObject, isSame, setOwn, type Values, valueAt } from "../schema/data.js";

function operated(current: unknown, { op, value, field }: Assignment): unknown {
  const refuse = (expected: string): never => {
    throw new DataError(
      `Cannot ${op} at ${[field.name, ...(field.path ?? [])].join(".")}: the stored value is not ${expected}.`,
    );
  };
  if (op === "set" || op === "unset") return op === "set" ? value : undefined;
  if (op === "increment")
    return (isNil(current) ? 0 : typeof current === "number" ? current : refuse("a number")) + (value as number);
  if (op === "pull" && isNil(current)) return current;
  const list: unknown[] = isNil(current) ? [] : Array.isArray(current) ? [...current] : refuse("an array");
  const has = (items: readonly unknown[], item: unknown): boolean => items.some((other) => isSame(other, item));
  if (op === "pull") return list.filter((item) => !has(value as unknown[], item));
  for (const item of value as unknown[]) if (op === "push" || !has(list, item)) list.push(item);
  return list;
}

function replaced(holder: unknown, [step, ...rest]: readonly string[], value: unknown, field: Field): unknown {
  if (step === undefined) return value;
  const isList = Array.isArray(holder) && /^\d+$/.test(step) && Number(step) <= holder.length;
  if (!isList && !isNil(holder) && !isPlainObject(holder))
    throw new DataError(`Cannot write into ${field.name}: the stored value has no place for "${step}".`);
  const result = (holder ?? {}) as Values;
  const child = replaced(valueAt(result, [step]), rest, value, field);
  if (child !== undefined || isList) setOwn(result, step, child ?? null);
  else delete result[step];
  return result;
}

/** What a JSON column holds after an operation on it or on a path inside it. */
export function applyToJson(document: unknown, assignment: Assignment): unknown {
  const { path = [] } = assignment.field;
  const current = valueAt(document, path);
  const next = operated(current, assignment);
  return next === current ? document : (replaced(copy(document), path, next, assignment.field) ?? null);
}

/** The fewest assignments that turn one document into another, so that others' changes to other paths stay. */
export function pathChanges(field: Field, before: unknown, after: unknown, path: readonly string[] = []): Assignment[] {
  const at = path.length > 0 ? { ...field, path } : field;
  if (isSame(before, after)) return [];
  if (after === undefined) return [{ field: at, op: "unset", value: null }];
  const keys =
    isPlainObject(before) && isPlainObject(after)
      ? [...new Set([...Object.keys(before), ...Object.keys(after)])]
      : undefined;
  if (!keys || keys.some((key) => !/^[^$.][^.]*$/.test(key) || key === "__proto__"))
    return [{ field: at, op: "set", value: after }];
  return keys.flatMap((key) => pathChanges(field, valueAt(before, [key]), valueAt(after, [key]), [...path, key]));
}

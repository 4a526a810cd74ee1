import { type AnyModel, type AnyQuery, type Catalog, type Entry, keyFieldsOf } from "./catalog.js";
import { fromCell } from "./cells.js";
import { decrypt } from "./encryption.js";
import { RequestError } from "./errors.js";
import {
  type FieldInfo,
  type Filter,
  OPERATORS,
  type RowAddress,
  shownFieldsOf,
  TEXT_KINDS,
  type View,
} from "./protocol.js";

// A view becomes a list of calls. The same list is run and printed, so the code that is copied is the code that ran.

type Call = readonly [method: string, ...args: unknown[]];

function apply(start: object, calls: readonly Call[]): AnyQuery {
  return calls.reduce(
    (target, [method, ...args]) => Reflect.apply(Reflect.get(target, method), target, args),
    start,
  ) as AnyQuery;
}

function literal(value: unknown): string {
  if (typeof value === "bigint") return `${value}n`;
  if (value instanceof Date) return `new Date("${value.toISOString()}")`;
  if (Buffer.isBuffer(value)) return `Buffer.from("${value.toString("hex")}", "hex")`;
  return Array.isArray(value) ? `[${value.map(literal).join(", ")}]` : JSON.stringify(value);
}

function printed(calls: readonly Call[], separator = ""): string {
  return calls.map(([method, ...args]) => `${separator}.${method}(${args.map(literal).join(", ")})`).join("");
}

/** A masked field is not among them, since a filter or a sort would give its values away. */
function fieldNamed(entry: Entry, name: string): FieldInfo {
  const field = shownFieldsOf(entry).find((one) => one.name === name);
  if (!field) throw new RequestError(400, `${entry.name} has no field ${name} to filter or sort by.`);
  return field;
}

const containing = (text: string): string => `%${text.replace(/[\\%_]/g, "\\$&")}%`;

function filterCall(entry: Entry, [name, operator, text]: Filter): Call {
  const field = fieldNamed(entry, name);
  if (!OPERATORS.includes(operator)) throw new RequestError(400, `There is no operator ${operator}.`);
  if (operator === "is null") return ["whereNull", name];
  if (operator === "is not null") return ["whereNotNull", name];
  if (operator === "contains") return ["whereLike", name, containing(text)];
  return operator === "=" ? ["where", name, fromCell(field, text)] : ["where", name, operator, fromCell(field, text)];
}

function scopeCalls({ scopes, softDeletes }: Entry, { unscoped, trashed }: Pick<View, "unscoped" | "trashed">): Call[] {
  const calls: Call[] = [];
  if (unscoped && scopes.length > 0) calls.push(["withoutGlobalScopes", scopes]);
  if (trashed && softDeletes) calls.push([trashed === "only" ? "onlyTrashed" : "withTrashed"]);
  return calls;
}

function viewCalls(entry: Entry, view: View): Call[] {
  const { search, filters = [], sort, via } = view;
  const calls = [...scopeCalls(entry, view), ...filters.map((filter) => filterCall(entry, filter))];
  if (search) {
    const texts = shownFieldsOf(entry).filter(({ kind }) => TEXT_KINDS.includes(kind));
    if (texts.length === 0) throw new RequestError(400, `${entry.name} has no text to search. Use a filter.`);
    calls.push(["whereAny", texts.map(({ name }) => name), "ilike", containing(search)]);
  }
  // A relation may have an order of its own.
  if (sort)
    calls.push([
      via ? "reorder" : "orderBy",
      fieldNamed(entry, sort.replace(/^-/, "")).name,
      sort.startsWith("-") ? "desc" : "asc",
    ]);
  return calls;
}

function keyOf(entry: Entry, cells: readonly string[]): unknown {
  const fields = keyFieldsOf(entry);
  if (fields.length === 0 || cells.length !== fields.length)
    throw new RequestError(400, `That is no key of ${entry.name}.`);
  const values = fields.map((field, i) =>
    fromCell(field, field.masked ? decrypt(cells[i] as string) : (cells[i] as string)),
  );
  return values.length === 1 ? values[0] : values;
}

/** The studio shows what is stored now, and no relations that nobody asked for. */
const uncached = (query: AnyQuery): AnyQuery => query.withoutCache().usePrimary().withOnly([]);

/** Finds a row, trashed or not. */
export function findRow(catalog: Catalog, { model, key, unscoped }: RowAddress, isLocked = false): Promise<AnyModel> {
  const entry = catalog.named(model);
  const query = uncached(apply(entry.type.query(), scopeCalls(entry, { unscoped, trashed: "with" })));
  return (isLocked ? query.lockForUpdate() : query).findOrFail(keyOf(entry, key));
}

interface FollowedRelation {
  readonly entry: Entry;
  readonly query: AnyQuery;
  readonly kind: string;
}

/** The relation that a view follows, before the view narrows it. */
export async function relationOf(catalog: Catalog, { model, via, unscoped }: View): Promise<FollowedRelation> {
  const relation = catalog.named(model).relations.find(({ name }) => name === via?.relation);
  if (!relation || !via) throw new RequestError(404, `${model} has no relation ${via?.relation}.`);
  const parent = await findRow(catalog, { model, key: via.key, unscoped });
  const query = apply(parent, [[relation.name]]);
  const known = catalog.find(relation.model);
  if (known) return { entry: known, query, kind: relation.kind };
  const related = await apply(parent, [[relation.name]]).first();
  if (!related) throw new RequestError(404, `This ${model} has no ${relation.name}.`);
  return { entry: catalog.of(related), query, kind: relation.kind };
}

const ALL = 2 ** 31 - 1;

/** A page would replace a relation's own limit, and a sort would pick other rows, so such a relation is held to its keys. */
async function withinItsLimit(
  { entry, query, kind }: FollowedRelation,
  view: View,
): Promise<{ entry: Entry; query: AnyQuery }> {
  const copy = (): AnyQuery => uncached(apply(query.clone(), scopeCalls(entry, view)));
  const isSingle = /One/.test(kind);
  if (keyFieldsOf(entry).length === 0) return { entry, query };
  if (!isSingle && (await copy().count()) === (await copy().limit(ALL).offset(0).count())) return { entry, query };
  const models = await (isSingle ? copy().limit(1) : copy()).get();
  return { entry, query: query.offset(0).whereKey(models.map((model) => model.getKey())) };
}

function parentCode(owner: Entry, view: View, key: readonly string[]): string {
  const calls = printed(scopeCalls(owner, { ...view, trashed: "with" }));
  const argument = keyFieldsOf(owner).some(({ masked }) => masked) ? "key" : literal(keyOf(owner, key));
  return `const parent = await ${owner.name}${calls}.findOrFail(${argument});`;
}

/** A view's query. It is wrapped, since awaiting a query would run it. */
export async function queryOf(catalog: Catalog, view: View): Promise<{ entry: Entry; query: AnyQuery; code: string }> {
  const { via } = view;
  const owner = catalog.named(view.model);
  const { entry, query } = via
    ? await withinItsLimit(await relationOf(catalog, view), view)
    : { entry: owner, query: owner.type.query() };
  const calls = viewCalls(entry, view);
  const start = via
    ? `${parentCode(owner, view, via.key)}\nawait parent.${via.relation}()`
    : `await ${owner.name}${calls.length === 0 ? ".query()" : ""}`;
  // A relation may select fewer columns. And a list has no use for encrypted values, which may not even open.
  const names = entry.fields.filter(({ virtual, encrypted }) => !virtual && !encrypted).map(({ name }) => name);
  if (entry.type.schema && (via || entry.fields.some(({ encrypted }) => encrypted))) query.select(...names);
  return {
    entry,
    query: uncached(apply(query, calls)),
    code: `${start}${printed([...calls, ["get"]], calls.length > 1 ? "\n  " : "")};`,
  };
}

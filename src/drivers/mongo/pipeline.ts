import { badInput, InvalidQueryError, UnsupportedError } from "../../errors.js";
import { isIndex } from "../../schema/data.js";
import { areComparable } from "../../schema/spec.js";
import {
  type Aggregate,
  aliasOf,
  type Condition,
  conjunctsOf,
  DEPTH,
  type Expression,
  type Field,
  type FullText,
  isGrouped,
  isJson,
  type Select,
  specOf,
  type Table,
  type ThroughTable,
} from "../ast.js";
import { hasNode, hasSubquery, visit } from "../traverse.js";
import { bsonType, type Document, keyIn } from "./bson.js";
import { allMatch, matchOf, noSql, type Places } from "./matches.js";
import { distanceOf, textFilter } from "./search.js";

/** What an aggregate is when there are no rows. */
export function emptyValue(expression: Expression): unknown {
  return expression.kind === "aggregate" && (expression.fn === "count" || expression.fn === "sum") ? 0 : null;
}

function identify(expression: Expression): unknown {
  if (expression.kind === "field") return JSON.stringify([expression.table, expression.name, expression.path]);
  return expression.kind === "aggregate"
    ? `${expression.fn} ${expression.distinct} ${expression.of && identify(expression.of)}`
    : expression;
}

function stepInto(value: unknown, step: string): unknown {
  const byKey = { $cond: [{ $eq: [{ $type: "$$this" }, "object"] }, `$$this.${step}`, null] };
  const inside =
    isIndex(step) && Number(step) < 2 ** 31
      ? { $cond: [{ $isArray: "$$this" }, { $arrayElemAt: ["$$this", Number(step)] }, byKey] }
      : byKey;
  return { $let: { vars: { this: value }, in: inside } };
}

/** Compiles one query, or one subquery, to stages. */
export class Pipeline implements Places {
  readonly stages: Document[] = [];
  /** The collection that the stages start from. */
  readonly start: Table;
  /** The values of the enclosing query that this one uses. */
  private readonly variables: Document = {};
  private readonly tables = new Map<string, { table: Table; prefix: string }>();
  /** Expressions whose values are at a path already. */
  private placed = new Map<unknown, string>();
  private isGrouped = false;
  private textSearch: FullText | undefined;
  private readonly counter: { next: number };

  constructor(
    private readonly query: Select,
    private readonly outer?: Pipeline,
  ) {
    if (query.unions?.length || query.ctes?.length || query.from.query) throw noSql();
    this.counter = outer?.counter ?? { next: 0 };
    this.start = query.through?.[0]?.table ?? query.from;
    this.tables.set(aliasOf(this.start), { table: this.start, prefix: "" });
  }

  private fresh(): string {
    return `eloquent_${this.counter.next++}`;
  }

  private columnPath(field: Field): string | undefined {
    const found = field.outer ? undefined : this.tables.get(field.table);
    if (!found) return undefined;
    if (this.isGrouped)
      throw new InvalidQueryError(`${field.table}.${field.name} must be in groupBy(), or inside an aggregate.`);
    return found.prefix + (field.isKey ? "_id" : keyIn(found.table, field.name));
  }

  /** The path of the whole document of the query's own table. */
  get root(): string {
    return this.tables.get(aliasOf(this.query.from))?.prefix.slice(0, -1) ?? "";
  }

  pathOf(expression: Expression): string {
    const isOuter = expression.kind === "field" && expression.outer;
    const known = isOuter || this.placed.size === 0 ? undefined : this.placed.get(identify(expression));
    if (known) return known;
    const column = expression.kind === "field" ? this.columnPath(expression) : undefined;
    const steps = (expression as Field).path ?? [];
    // In a dotted path, a number also names that key in each object of an array.
    if (column && !steps.some(isIndex)) return [column, ...steps].join(".");
    const value = this.valueOf(expression);
    const path = this.fresh();
    this.stages.push({ $set: { [path]: value } });
    if (!isOuter) this.placed.set(identify(expression), path);
    return path;
  }

  holdersOf(expression: Expression): string[] {
    if (expression.kind !== "field" || !expression.path?.length) return [];
    const steps = this.pathOf(expression).split(".");
    const isDotted = this.placed.get(identify(expression)) === undefined && steps.length > expression.path.length;
    return isDotted ? expression.path.map((_, i, { length }) => steps.slice(0, i - length).join(".")) : [];
  }

  valueOf(expression: Expression): unknown {
    const known = expression.kind === "field" && expression.outer ? undefined : this.placed.get(identify(expression));
    if (known) return `$${known}`;
    switch (expression.kind) {
      case "field": {
        const whole =
          expression.path && !expression.outer
            ? this.placed.get(identify({ ...expression, path: undefined }))
            : undefined;
        const column = whole ?? this.columnPath(expression);
        if (column) return (expression.path ?? []).reduce<unknown>(stepInto, `$${column}`);
        if (!this.outer)
          throw badInput(
            "column",
            `The column ${expression.table}.${expression.name} is of a collection that the query does not read.`,
          );
        const variable = this.fresh();
        this.variables[variable] = this.outer.valueOf({ ...expression, outer: false });
        return `$$${variable}`;
      }
      case "exists":
        return {
          $gt: [
            {
              $size: this.lookup({
                ...expression.query,
                columns: [],
                orderBy: [],
                limit: Math.min(1, expression.query.limit ?? 1),
              }),
            },
            0,
          ],
        };
      case "subquery": {
        const { query } = expression;
        return {
          $ifNull: [
            { $first: `${this.lookup(query)}.c0` },
            query.groupBy?.length ? null : emptyValue(query.columns[0]?.value as Expression),
          ],
        };
      }
      case "datePart":
        return { [expression.part === "month" ? "$month" : "$dayOfMonth"]: { $toDate: this.valueOf(expression.of) } };
      case "random":
        return { $rand: {} };
      case "distance":
        return distanceOf(expression, this.valueOf(expression.of));
      case "relevance":
        if (!expression.of) return { $literal: 0 };
        if (expression.of === this.textSearch) return { $meta: "textScore" };
        throw new UnsupportedError(
          "MongoDB scores only a query's last whereFullText(), and not one under an or, in a subquery or through a pivot.",
        );
      case "aggregate":
        throw badInput("column", "An aggregate can only be used in select(), having() or orderBy().");
      default:
        throw noSql();
    }
  }

  /** The path of a key in the type of the column that it is to be looked up in. */
  private keyFor(key: Field, target: Field): string {
    const to = areComparable(key.spec, target.spec) ? undefined : bsonType(target.spec);
    if (!to || to === bsonType(key.spec)) return this.pathOf(key);
    const path = this.fresh();
    this.stages.push({ $set: { [path]: { $convert: { input: this.valueOf(key), to, onError: null } } } });
    return path;
  }

  /** Whether a field is the `_id` of each document that reaches this stage, in its own type, and so never null. */
  private isOwnKey({ isKey, table, spec }: Field, target: Field): boolean {
    return isKey === true && areComparable(spec, target.spec) && this.tables.get(table)?.prefix === "";
  }

  /** Gives the path of a subquery's results: its columns, or with `isWhole` its documents. */
  private lookup(query: Select, isWhole = false): string {
    const inner = new Pipeline(query, this);
    const { correlation } = query;
    const foreignField = correlation && inner.pathOf(correlation.inner);
    // A null key would meet every document whose own is null.
    if (foreignField && !this.isOwnKey(correlation.outer, correlation.inner))
      inner.stages.push({ $match: { [foreignField]: { $ne: null } } });
    // A lookup by field compares exactly.
    const isCaseless = correlation?.inner.spec.caseInsensitive;
    if (isCaseless) {
      const key = inner.valueOf({ ...correlation.outer, outer: true });
      const isEqual = { $eq: [{ $toLower: `$${foreignField}` }, { $toLower: key }] };
      inner.stages.push({ $match: { $expr: { $and: [{ $gt: [key, null] }, isEqual] } } });
    }
    inner.build();
    if (!isWhole) inner.project();
    else if (inner.root) inner.stages.push({ $replaceWith: `$${inner.root}` });
    const as = this.fresh();
    const on = correlation &&
      !isCaseless && { localField: this.keyFor(correlation.outer, correlation.inner), foreignField };
    this.stages.push({ $lookup: { from: inner.start.name, ...on, let: inner.variables, pipeline: inner.stages, as } });
    return `$${as}`;
  }

  /** Plain conditions go first, where they can use an index and spare the lookups of the others. */
  private filter(conditions: readonly Condition[]): void {
    if (conditions.length === 0) return;
    const costly = conditions.filter(hasSubquery);
    for (const group of costly.length === 0
      ? [conditions]
      : [conditions.filter((one) => !costly.includes(one)), costly]) {
      const $match = allMatch(group.map((condition) => matchOf(this, condition)));
      if (group.length > 0) this.stages.push({ $match });
    }
  }

  /** The text index serves one search of a query, and only in its first stage. Gives the other conditions. */
  private searchFirst(conditions: Condition[]): Condition[] {
    const { from, parents } = this.query;
    if (this.outer || parents || this.start !== from) return conditions;
    const search = conditions.findLast(
      (one): one is FullText => one.kind === "fullText" && one.fields[0]?.table === aliasOf(from),
    );
    if (!search) return conditions;
    const paths = search.fields.map((field) => this.pathOf(field));
    this.stages.push({ $match: textFilter(search, paths) });
    this.textSearch = search;
    return conditions.filter((one) => one !== search);
  }

  /** Walks the hops from the owner's end, which is where a relation's keys narrow the search, and then the joins. */
  private follow(): Condition[] {
    const { through: hops = [], from, where } = this.query;
    let waiting = this.searchFirst(conjunctsOf(where));
    for (const [i, hop] of hops.entries()) {
      const alias = aliasOf(hop.table);
      const own = this.tables.get(alias) as { table: Table; prefix: string };
      const shadowed = this.tables.get(hop.table.name);
      this.tables.set(hop.table.name, own);
      this.filter(conjunctsOf(hop.where));
      this.placed = new Map();
      if (shadowed) this.tables.set(hop.table.name, shadowed);
      else this.tables.delete(hop.table.name);
      waiting = this.filterEarly(waiting);
      const table = hops[i + 1]?.table ?? from;
      const [localField, as] = [this.keyFor(hop.key, hop.next), this.fresh()];
      this.stages.push({ $match: { [localField]: { $ne: null } } });
      if (hop.recursion) this.recurse(hop, localField, own.prefix, as);
      else
        this.stages.push(
          { $lookup: { from: table.name, localField, foreignField: keyIn(table, hop.next.name), as } },
          { $unwind: `$${as}` },
        );
      this.tables.set(aliasOf(table), { table, prefix: `${as}.` });
    }
    for (const { type, table } of this.query.joins ?? []) {
      if (!table.query?.correlation) throw noSql();
      waiting = this.filterEarly(waiting);
      const path = this.lookup(table.query, true);
      this.stages.push({ $unwind: { path, preserveNullAndEmptyArrays: type === "left" } });
      this.tables.set(aliasOf(table), { table: table.query.from, prefix: `${path.slice(1)}.` });
    }
    return waiting;
  }

  /** Applies the conditions whose collections have been reached, and gives the others. */
  private filterEarly(conditions: readonly Condition[]): Condition[] {
    const isReady = (condition: Condition): boolean =>
      !hasSubquery(condition) &&
      !hasNode(condition, (node) => node.kind === "field" && !this.tables.has(node.table as string));
    this.filter(conditions.filter(isReady));
    return conditions.filter((condition) => !isReady(condition));
  }

  /** Puts each document that a recursion reaches at `as`, beside the one at `prefix` that it starts from. */
  private recurse({ table, key, next, recursion }: ThroughTable, start: string, prefix: string, as: string): void {
    const { stages } = new Pipeline({
      from: { ...table, as: undefined },
      columns: [],
      where: recursion?.where,
    }).build();
    if (stages.some(({ $match }) => !$match) || hasNode(stages, (node) => "$expr" in node)) {
      throw new UnsupportedError(
        `On MongoDB, a tree of ${table.name} can be walked only under scopes that compare its own fields with values.`,
      );
    }
    const connectToField = keyIn(table, next.name);
    const $graphLookup = {
      from: table.name,
      startWith: `$${start}`,
      connectFromField: keyIn(table, key.name),
      connectToField,
      depthField: DEPTH,
      restrictSearchWithMatch: allMatch([
        { [connectToField]: { $ne: null } },
        ...stages.map(({ $match }) => $match as Document),
      ]),
      as,
    };
    this.stages.push(
      { $graphLookup },
      { $unwind: `$${as}` },
      { $match: { $expr: { $ne: [`$${as}._id`, `$${prefix}_id`] } } },
      { $set: { [prefix + DEPTH]: { $add: [`$${as}.${DEPTH}`, 1] } } },
      { $unset: `${as}.${DEPTH}` },
    );
  }

  /** Keeps some of the documents that share a value, by their place in the order. */
  private keepPlaces(partitionBy: unknown, sort: Document, places: Document): void {
    const place = this.fresh();
    const output = { [place]: { $sum: 1, window: { documents: ["unbounded", "current"] } } };
    const sortBy = Object.keys(sort).length > 0 ? sort : { _id: 1 };
    this.stages.push({ $setWindowFields: { partitionBy, sortBy, output } }, { $match: { [place]: places } });
  }

  private accumulator({ fn, of, distinct }: Aggregate): [Document, ((path: string) => unknown)?] {
    if (!of) return [{ $sum: 1 }];
    let value = this.valueOf(of);
    if (of.path && fn !== "count") value = { $cond: [{ $isNumber: value }, value, null] };
    // A sum of longs that overflows would quietly become a double.
    if (fn === "sum" && of.spec.type === "bigint") value = { $toDecimal: value };
    if (distinct)
      return [
        { $addToSet: value },
        (path) => (fn === "count" ? { $size: { $setDifference: [path, [null]] } } : { [`$${fn}`]: path }),
      ];
    return [fn === "count" ? { $sum: { $cond: [{ $gt: [value, null] }, 1, 0] } } : { [`$${fn}`]: value }];
  }

  private group(keys: readonly Expression[], uses: unknown): void {
    const placed = new Map<unknown, string>();
    const [_id, accumulators, finishers]: [Document, Document, Document] = [{}, {}, {}];
    for (const [i, key] of keys.entries()) {
      _id[`k${i}`] = { $ifNull: [this.valueOf(key), null] };
      placed.set(identify(key), `_id.k${i}`);
    }
    // Grouping by a table's key fixes its other columns too.
    const fixed = keys.flatMap((key) => (key.kind === "field" && key.isKey ? [key.table] : []));
    const add = (expression: Aggregate | Field): void => {
      if (placed.has(identify(expression))) return;
      const name = this.fresh();
      const [accumulator, finish] =
        expression.kind === "field" ? [{ $first: this.valueOf(expression) }] : this.accumulator(expression);
      accumulators[name] = accumulator;
      if (finish) finishers[name] = finish(`$${name}`);
      placed.set(identify(expression), name);
    };
    visit(uses, (node) => {
      if (node.kind === "aggregate" || (node.kind === "field" && fixed.includes(node.table as string)))
        add(node as unknown as Aggregate | Field);
      return !("from" in node);
    });
    this.stages.push(
      { $group: { _id, ...accumulators } },
      ...(Object.keys(finishers).length > 0 ? [{ $set: finishers }] : []),
    );
    this.placed = placed;
    this.isGrouped = true;
  }

  /** MongoDB would sort an array by its items, and booleans after text. This ranks JSON as the other engines do. */
  private jsonSortKey(field: Field): string {
    const isOfType = (...types: string[]): Document => ({ $in: [{ $type: "$$this" }, types] });
    const rank = {
      $switch: {
        branches: [
          { case: isOfType("null", "missing", "array", "object"), then: { rank: 0 } },
          { case: isOfType("bool"), then: { rank: 1, value: "$$this" } },
        ],
        default: { rank: 2, value: "$$this" },
      },
    };
    const path = this.fresh();
    const key = { $let: { vars: { this: this.valueOf(field) }, in: rank } };
    this.stages.push({ $set: { [path]: key } });
    return path;
  }

  private caselessSortKey(by: Expression): string {
    const [path, text] = [this.fresh(), this.valueOf(by)];
    this.stages.push({ $set: { [path]: { $cond: [{ $gt: [text, null] }, { $toLower: text }, null] } } });
    return path;
  }

  private nullsLastSortKey(by: Expression): string {
    const [value, path] = [this.pathOf(by), this.fresh()];
    this.stages.push({ $set: { [path]: { $ifNull: [`$${value}`, Number.POSITIVE_INFINITY] } } });
    return path;
  }

  private sortKey(by: Expression): string {
    if (isJson(by)) return this.jsonSortKey(by);
    if (by.kind === "distance") return this.nullsLastSortKey(by);
    return specOf(by).caseInsensitive ? this.caselessSortKey(by) : this.pathOf(by);
  }

  private sortKeys(): Document {
    const keys: Document = {};
    for (const { by, descending } of this.query.orderBy ?? []) keys[this.sortKey(by)] ??= descending ? -1 : 1;
    return keys;
  }

  /** Everything up to the limit. */
  build(): this {
    const { query, stages } = this;
    const { columns, having, orderBy, offset = 0, limit, partition } = query;
    this.filter(this.follow());
    if (isGrouped(query) || having) {
      this.group(query.groupBy ?? [], [columns, having, orderBy]);
      this.filter(conjunctsOf(having));
    }
    if (query.distinct && !query.stars?.length)
      this.group(
        columns.map(({ value }) => value),
        [],
      );
    const sort = this.sortKeys();
    if (query.distinctOn) {
      const shared = query.distinctOn.map((field, i) => [
        `k${i}`,
        field.spec.caseInsensitive ? `$${this.caselessSortKey(field)}` : { $ifNull: [this.valueOf(field), null] },
      ]);
      this.keepPlaces(Object.fromEntries(shared), sort, { $eq: 1 });
    }
    if (partition) {
      this.keepPlaces(this.valueOf(partition), sort, {
        $gt: offset,
        ...(limit !== undefined && { $lte: offset + limit }),
      });
      return this;
    }
    if (orderBy?.length) stages.push({ $sort: sort });
    if (offset > 0) stages.push({ $skip: offset });
    if (limit !== undefined) stages.push(limit > 0 ? { $limit: limit } : { $match: { _id: { $in: [] } } });
    return this;
  }

  /** Leaves `c0`, `c1`… for the columns, and `whole` for the document if `*` was selected. */
  project(): this {
    const { columns, stars, summary } = this.query;
    const $project: Document = { _id: 0, ...(columns.length === 0 && { found: { $literal: 1 } }) };
    for (const [i, { value }] of columns.entries()) $project[`c${i}`] = { $ifNull: [this.valueOf(value), null] };
    if (stars?.length && !summary) $project.whole = this.root ? `$${this.root}` : "$$ROOT";
    this.stages.push({ $project });
    if (!summary) return this;
    const { of } = summary;
    this.placed = new Map(of ? [[identify(of), `c${columns.findIndex(({ as }) => as === of.name)}`]] : []);
    this.group([], summary);
    this.stages.push({ $project: { c0: this.valueOf(summary) } });
    return this;
  }
}

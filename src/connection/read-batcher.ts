import { AsyncResource } from "node:async_hooks";
import type { Condition, Field, Row, Select, Table } from "../drivers/ast.js";
import { allOf, conjunctsOf, isRowByRow, isSameExpression } from "../drivers/ast.js";
import { currentCancellation } from "../drivers/cancellation.js";
import type { Executor, QueryCompiler, ResultSet, Statement } from "../drivers/driver.js";
import { isVolatile } from "../drivers/traverse.js";
import { ConnectionError, QueryError } from "../errors.js";
import { chunked, groupBy, identityOf } from "../schema/data.js";
import { hasCollation, isInteger, isText } from "../schema/spec.js";

// A test runner's fake timers would hold back every read.
const { nextTick } = process.getBuiltinModule("node:process");

interface Read {
  /** A transaction, a replica or the primary. */
  readonly executor: Executor;
  readonly query: Select;
  readonly field: Field;
  /** The caller's, so that a listener can tell whose statement it is. */
  readonly context: AsyncResource;
  resolve(answer: Promise<ResultSet>): void;
}

/** A read, taken apart into its key and all the rest. */
interface KeyedRead extends Read {
  readonly key: unknown;
  readonly rest: Select;
}

function sendAlone({ executor, query, context }: Read): Promise<ResultSet> {
  return context.runInAsyncScope(executor.select, executor, query);
}

/** Whether a query gives each key the same rows, whatever other keys it is asked for. */
function isSeparable(query: Select): boolean {
  return isRowByRow(query) && !query.summary && !isVolatile([query.columns, query.orderBy]);
}

/** Only the database knows which texts its collation takes for equal. Plain ones that differ in a letter or digit are not. */
function spelling(key: unknown): string | undefined {
  return typeof key === "string" && /^[ -~]*$/.test(key) ? key.replace(/[^a-z\d]/gi, "").toLowerCase() : undefined;
}

function takeApart({ executor, query, field, context, resolve }: Read): KeyedRead | undefined {
  const conditions = conjunctsOf(query.where);
  const own = conditions.findLast(
    (one): one is Extract<Condition, { kind: "compare" }> =>
      one.kind === "compare" && one.op === "=" && isSameExpression(one.left, field),
  );
  if (!own || !(isInteger(field.spec) || (hasCollation(field.spec) && spelling(own.value) !== undefined)))
    return undefined;
  // Text may have to be asked for again, and by then a later write of the transaction could have run.
  if (isText(field.spec) && "aborted" in executor) return undefined;
  const rest = { ...query, where: allOf(conditions.filter((one) => one !== own)) };
  return { executor, query, field, context, resolve, key: own.value, rest };
}

/** True of most neighbours, which then need not be compiled to be compared. */
function isMadeOfSameParts(a: KeyedRead, b: KeyedRead): boolean {
  const [first, second] = [Object.values(a.rest), Object.values(b.rest)];
  const isSameQuery = first.length === second.length && first.every((part, i) => part === second[i]);
  return isSameQuery && a.executor === b.executor && a.field === b.field;
}

/** The query for all the keys, and the place of the key in its rows. That is -1 if it had to be added at the end. */
function combine({ rest, field }: KeyedRead, keys: readonly unknown[]): [Select, number] {
  const position = rest.stars?.length ? -1 : rest.columns.findIndex(({ value }) => isSameExpression(value, field));
  const hasOneRow = field.isKey && field.table === rest.from.name && !rest.joins?.length && !rest.through?.length;
  const limit = hasOneRow && rest.limit && !rest.offset ? undefined : rest.limit;
  const query: Select = {
    ...rest,
    columns: position < 0 ? [...rest.columns, { as: "eloquent_key", value: field }] : rest.columns,
    where: allOf([rest.where, { kind: "in", left: field, values: keys }]),
    limit,
    partition: limit !== undefined || rest.offset ? field : undefined,
  };
  return [query, position];
}

/**
 * Lets the reads of one tick that differ only in a key share a statement. Global scopes are part of a query by now, so two
 * tenants' reads differ in more. Only rows are shared: each caller makes its own models.
 */
export class ReadBatcher {
  private waiting: Read[] = [];
  private readonly tables = new Set<Table>();

  constructor(private readonly compiler: QueryCompiler) {}

  /** Whether no other call of this tick has asked this about a table. */
  isFirstOn(table: Table): boolean {
    if (this.tables.has(table)) return false;
    if (this.tables.add(table).size === 1) nextTick(() => this.tables.clear());
    return true;
  }

  select(executor: Executor, query: Select, field: Field): Promise<ResultSet> {
    // One caller's timeout or signal must not end another's read.
    if (currentCancellation() || query.lock || !this.compiler.capabilities.writes) return executor.select(query);
    const context = new AsyncResource("eloquent-ts:read");
    return new Promise((resolve) => {
      // From a microtask, nextTick waits for all the others, so callers may be any number of awaits apart.
      if (this.waiting.push({ executor, query, field, context, resolve }) === 1) nextTick(this.flush);
    });
  }

  /** Sends what is waiting. Anything that must not overtake a read calls it first. */
  readonly flush = (): void => {
    const reads = this.waiting;
    if (reads.length === 0) return;
    this.waiting = [];
    if (reads.length === 1) reads[0]?.resolve(sendAlone(reads[0]));
    else for (const batch of this.batchesOf(reads)) this.send(batch);
  };

  /** What a query comes to, or undefined if it has an error. Sent alone, it then gives its caller that. */
  private statementOf({ rest }: KeyedRead): Statement | undefined {
    try {
      return isSeparable(rest) ? this.compiler.compile(rest) : undefined;
    } catch {
      return undefined;
    }
  }

  private batchesOf(reads: readonly Read[]): (readonly Read[])[] {
    const { isDeepStrictEqual } = process.getBuiltinModule("node:util");
    const batches: Read[][] = [];
    const bySignature = new Map<string, { readonly details: unknown; readonly reads: KeyedRead[] }[]>();
    const batchFor = (read: KeyedRead): KeyedRead[] | undefined => {
      const { executor, field, rest } = read;
      const statement = this.statementOf(read);
      if (!statement) return undefined;
      const signature = `${field.table}.${field.name} ${statement.sql} ${identityOf(statement.bindings)}`;
      const details = [statement.bindings, rest.columns];
      const candidates = bySignature.get(signature) ?? [];
      const known = candidates.find(
        (one) => one.reads[0]?.executor === executor && isDeepStrictEqual(one.details, details),
      );
      if (known) return known.reads;
      const own: KeyedRead[] = [];
      bySignature.set(signature, [...candidates, { details, reads: own }]);
      batches.push(own);
      return own;
    };
    let last: KeyedRead[] | undefined;
    for (const given of reads) {
      const read = takeApart(given);
      if (read && !(last && isMadeOfSameParts(last[0] as KeyedRead, read))) last = batchFor(read);
      if (read && last) last.push(read);
      else batches.push([given]);
    }
    return batches.flatMap((batch) => chunked(batch, this.compiler.capabilities.maxKeys));
  }

  private send(batch: readonly Read[]): void {
    const answers = batch.length > 1 ? this.readTogether(batch as readonly KeyedRead[]) : undefined;
    for (const read of batch)
      read.resolve(
        answers?.then((answerFor) => answerFor?.((read as KeyedRead).key) ?? sendAlone(read)) ?? sendAlone(read),
      );
  }

  /** What gives each key its rows. Undefined, for all keys or for one, where a caller has to ask alone. */
  private async readTogether(
    batch: readonly KeyedRead[],
  ): Promise<((key: unknown) => ResultSet | undefined) | undefined> {
    const [first] = batch as [KeyedRead];
    const keys = new Map(batch.map(({ key }) => [identityOf(key), key]));
    const decode = this.compiler.decoder(first.field.spec) ?? ((raw: unknown) => raw);
    try {
      const [query, position] = combine(first, [...keys.values()]);
      const { rows, names } = await sendAlone({ ...first, query });
      const byKey = groupBy(rows, (row) => identityOf(decode(row.at(position))));
      if ([...byKey.keys()].some((key) => !keys.has(key))) return undefined;
      const alike = hasCollation(first.field.spec) ? groupBy(keys.values(), spelling) : undefined;
      const trimmed = <T>(list: readonly T[]): readonly T[] => (position < 0 ? list.slice(0, -1) : list);
      return (key) =>
        alike && alike.get(spelling(key))?.length !== 1
          ? undefined
          : { rows: (byKey.get(identityOf(key)) ?? []).map<Row>(trimmed), names: names && trimmed(names) };
    } catch (error) {
      // One bad key must not fail the others. But asking again would not mend these.
      const isTimeout = error instanceof QueryError && error.code === "QUERY_TIMEOUT";
      if (isTimeout || error instanceof ConnectionError || ("aborted" in first.executor && error instanceof QueryError))
        throw error;
      return undefined;
    }
  }
}

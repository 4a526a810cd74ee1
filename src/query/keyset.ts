import {
  allOf,
  anyOf,
  type Condition,
  equals,
  NOTHING,
  not,
  type Order,
  type Select,
  specOf,
} from "../drivers/description.js";
import { InvalidQueryError } from "../errors.js";
import { digest } from "../peers.js";
import { convert, Refusal } from "../schema/values.js";
import { isRowByRow } from "./reader.js";
import type { Source } from "./source.js";

/** The query's order with the key added, so that no two rows tie. */
export function totalOrder(source: Source, query: Select): readonly Order[] {
  const orders = query.orderBy ?? [];
  const tieBreakers = isRowByRow(query)
    ? source.key.map(({ field }) => field)
    : query.unions?.length
      ? []
      : (query.groupBy ?? []);
  const isOrdered = (by: Order["by"]): boolean =>
    orders.some(
      (order) =>
        order.by === by ||
        (order.by.kind === "field" &&
          by.kind === "field" &&
          !order.by.path &&
          order.by.table === by.table &&
          order.by.name === by.name),
    );
  // Running the same way as the last column lets one index serve the whole order.
  return [
    ...orders,
    ...tieBreakers.filter((by) => !isOrdered(by)).map((by) => ({ by, descending: orders.at(-1)?.descending ?? false })),
  ];
}

/** Whether a row's place can be given by its values. */
export function canSeek(source: Source, query: Select): boolean {
  const isComparable = ({ by }: Order): boolean => by.kind !== "raw" && specOf(by).type !== "json";
  return source.key.length > 0 && isRowByRow(query) && (query.orderBy ?? []).every(isComparable);
}

/** The rows that come after the one with these values. Nulls sort below everything. */
export function after(orders: readonly Order[], values: readonly unknown[]): Condition {
  return anyOf(
    orders.map(({ by, descending }, i) => {
      const value = values[i];
      const isNull = equals(by, null);
      let beyond: Condition = { kind: "compare", left: by, op: descending ? "<" : ">", value };
      if (value === null) beyond = descending ? NOTHING : not(isNull);
      else if (descending && !specOf(by).notNull) beyond = anyOf([beyond, isNull]);
      return allOf([...orders.slice(0, i).map((order, j) => equals(order.by, values[j])), beyond]) as Condition;
    }),
  );
}

export interface Position {
  readonly values: readonly unknown[];
  readonly isBackward: boolean;
}

function signatureOf(orders: readonly Order[]): string {
  return digest(
    orders
      .map(({ by, descending }) => `${by.kind === "field" ? `${by.table}.${by.name}` : by.kind} ${descending}`)
      .join(),
  ).slice(0, 8);
}

export function encodeCursor(orders: readonly Order[], { values, isBackward }: Position): string {
  const plain = values.map((value) =>
    typeof value === "bigint" ? String(value) : Buffer.isBuffer(value) ? value.toString("hex") : value,
  );
  return Buffer.from(JSON.stringify([signatureOf(orders), isBackward, ...plain])).toString("base64url");
}

/** A cursor comes from the client, so each part is checked like any other value. */
export function decodeCursor(orders: readonly Order[], cursor: unknown): Position {
  try {
    const [signature, isBackward, ...plain] = JSON.parse(
      Buffer.from(cursor as string, "base64url").toString(),
    ) as unknown[];
    const values = orders.map(({ by }, i) => {
      const [value, spec] = [plain[i], specOf(by)];
      if (value === undefined || (typeof value === "object" && value !== null)) return new Refusal("");
      return convert(spec.type === "binary" && value !== null ? Buffer.from(value as string, "hex") : value, spec);
    });
    const isSound =
      signature === signatureOf(orders) && typeof isBackward === "boolean" && plain.length === orders.length;
    if (isSound && !values.some((value) => value instanceof Refusal)) return { values, isBackward };
  } catch {
    // Reported below, like any other damage.
  }
  throw new InvalidQueryError("The cursor is damaged, or comes from a query with another order.");
}

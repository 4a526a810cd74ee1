import {
  allOf,
  anyOf,
  type Condition,
  type Expression,
  type Join,
  type Lock,
  type Order,
  type Select,
  type Selection,
} from "../drivers/ast.js";
import type { Cancellation } from "../drivers/cancellation.js";
import type { Values } from "../schema/data.js";
import type { TableMetadata } from "./table-metadata.js";

/**
 * Conditions as they were written: the first `length` of each array. Later lists share the arrays and only append, so
 * adding a condition takes constant time.
 */
export interface ConditionList {
  readonly links: BooleanOperator[];
  readonly conditions: Condition[];
  readonly length: number;
}

/** A relation to load with the results, and what to load with that in turn. */
export interface EagerLoad {
  readonly constraints: readonly ((query: never) => unknown)[];
  readonly nested: EagerLoads;
}
export type EagerLoads = ReadonlyMap<string, EagerLoad>;

/** All that a builder has been told. It is replaced, never changed, so clones share it. */
export interface State {
  readonly where: ConditionList | undefined;
  /** Conditions that no later `orWhere` can get around. */
  readonly fixed: readonly Condition[];
  /** Undefined selects the source's own columns. */
  readonly columns: readonly Selection[] | undefined;
  readonly stars: readonly string[];
  readonly extras: readonly Selection[];
  readonly joins: readonly Join[];
  /** The joined and intermediate tables, by the names that columns use for them. */
  readonly reach: ReadonlyMap<string, TableMetadata> | undefined;
  readonly distinct: boolean;
  readonly groupBy: readonly Expression[];
  readonly having: ConditionList | undefined;
  readonly unions: NonNullable<Select["unions"]>;
  /** A condition on the rows of the whole union. */
  readonly unionWhere: Condition | undefined;
  readonly orderBy: readonly Order[];
  readonly limit: number | undefined;
  readonly offset: number | undefined;
  readonly lock: Lock | undefined;
  /** False turns a model's default off. */
  readonly cache: { readonly seconds: number; readonly tables: readonly string[] } | false | undefined;
  readonly onPrimary: boolean;
  readonly cancellation: Cancellation | undefined;
  readonly withoutScopes: readonly string[];
  /** What rows that are made through the query get. */
  readonly presets: Values | undefined;
  readonly eager: EagerLoads | undefined;
  /** Work on the results that the query itself cannot do. */
  readonly followUps: readonly ((results: readonly object[]) => Promise<void>)[];
}

export const EMPTY_STATE: State = {
  where: undefined,
  fixed: [],
  columns: undefined,
  stars: [],
  extras: [],
  joins: [],
  reach: undefined,
  distinct: false,
  groupBy: [],
  having: undefined,
  unions: [],
  unionWhere: undefined,
  orderBy: [],
  limit: undefined,
  offset: undefined,
  lock: undefined,
  cache: undefined,
  onPrimary: false,
  cancellation: undefined,
  withoutScopes: [],
  presets: undefined,
  eager: undefined,
  followUps: [],
};

export type BooleanOperator = "and" | "or";

export function extended(list: ConditionList | undefined, link: BooleanOperator, condition: Condition): ConditionList {
  if (!list) return { links: [link], conditions: [condition], length: 1 };
  const { length } = list;
  // A clone may have appended conditions of its own.
  const isLatest = list.links.length === length;
  const links = isLatest ? list.links : list.links.slice(0, length);
  const conditions = isLatest ? list.conditions : list.conditions.slice(0, length);
  links.push(link);
  conditions.push(condition);
  return { links, conditions, length: length + 1 };
}

/** The list as one condition. As in SQL, `and` binds tighter than `or`. */
export function collapsed(list: ConditionList | undefined): Condition | undefined {
  if (!list || list.length === 1) return list?.conditions[0];
  const { links, conditions, length } = list;
  const alternatives: Condition[] = [];
  for (let start = 0, end = 1; end <= length; end++) {
    if (end < length && links[end] === "and") continue;
    alternatives.push((end - start === 1 ? conditions[start] : allOf(conditions.slice(start, end))) as Condition);
    start = end;
  }
  return anyOf(alternatives);
}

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
} from "../drivers/description.js";
import type { Values } from "../schema/data.js";
import type { Source } from "./source.js";

/** Conditions as they were written: any one of the lists holds when all of its members do. */
export type Alternatives = readonly (readonly Condition[])[];

/** A relation to load with the results, and what to load with that in turn. */
export interface EagerLoad {
  readonly constraints: readonly ((query: never) => unknown)[];
  readonly nested: EagerLoads;
}
export type EagerLoads = ReadonlyMap<string, EagerLoad>;

/** All that a builder has been told. It is replaced, never changed, so clones share it. */
export interface State {
  readonly where: Alternatives;
  /** Conditions that no later `orWhere` can get around. */
  readonly fixed: readonly Condition[];
  /** Undefined selects the source's own columns. */
  readonly columns: readonly Selection[] | undefined;
  readonly stars: readonly string[];
  readonly extras: readonly Selection[];
  readonly joins: readonly Join[];
  /** The joined and intermediate tables, by the names that columns use for them. */
  readonly reach: ReadonlyMap<string, Source> | undefined;
  readonly distinct: boolean;
  readonly groupBy: readonly Expression[];
  readonly having: Alternatives;
  readonly unions: NonNullable<Select["unions"]>;
  readonly orderBy: readonly Order[];
  readonly limit: number | undefined;
  readonly offset: number | undefined;
  readonly lock: Lock | undefined;
  /** False turns a model's default off. */
  readonly cache: { readonly seconds: number; readonly tables: readonly string[] } | false | undefined;
  readonly onPrimary: boolean;
  readonly withoutScopes: readonly string[];
  /** What rows that are made through the query get. */
  readonly presets: Values | undefined;
  readonly eager: EagerLoads | undefined;
  /** Work on the results that the query itself cannot do. */
  readonly followUps: readonly ((results: readonly object[]) => Promise<void>)[];
}

export const EMPTY_STATE: State = {
  where: [],
  fixed: [],
  columns: undefined,
  stars: [],
  extras: [],
  joins: [],
  reach: undefined,
  distinct: false,
  groupBy: [],
  having: [],
  unions: [],
  orderBy: [],
  limit: undefined,
  offset: undefined,
  lock: undefined,
  cache: undefined,
  onPrimary: false,
  withoutScopes: [],
  presets: undefined,
  eager: undefined,
  followUps: [],
};

export type Link = "and" | "or";

export function extended(alternatives: Alternatives, link: Link, condition: Condition): Alternatives {
  if (link === "or" || alternatives.length === 0) return [...alternatives, [condition]];
  return alternatives.with(-1, [...(alternatives.at(-1) as Condition[]), condition]);
}

export function collapsed(alternatives: Alternatives): Condition | undefined {
  if (alternatives.length === 0) return undefined;
  return alternatives.length === 1
    ? allOf(alternatives[0] as Condition[])
    : anyOf(alternatives.map((parts) => allOf(parts) as Condition));
}

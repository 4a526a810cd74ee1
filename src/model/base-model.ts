import type { Row } from "../drivers/ast.js";
import type { ResultColumn } from "../query/outputs.js";
import type { Values } from "../schema/data.js";
import type { ModelMeta } from "./meta.js";

/** How to read the rows that a set of models came from. */
export interface RowLayout {
  readonly meta: ModelMeta;
  readonly outputs: ReadonlyMap<string, ResultColumn>;
  /** Whether they were read as part of a list, which strict mode cares about. */
  readonly inList: boolean;
}

/** What a model knows of its row. With no shape, it has no row. */
export interface Snapshot {
  readonly layout: RowLayout | undefined;
  /** The client's row as it came. Keeping it costs less than copying values, and nothing else refers to it. */
  readonly row: Row | undefined;
  /** Column values that were written since, by attribute. */
  readonly saved: Values | undefined;
}

/** What only some models need. */
export interface InstanceState {
  relations?: Values;
  /** The key that each relation was loaded for. */
  loadedKeys?: Values;
  /** Relations that were dropped because their key changed. `refresh` loads them again. */
  outdated?: Values;
  /** The values behind attributes that have an accessor or a mutator. */
  backing?: Values;
  /** What the last save wrote. */
  changes?: Values;
  wasCreated?: boolean;
  /** For each write whose after-hooks are running, the row as it was before. The latest is last. */
  beforeWrites?: Snapshot[];
  /** While `beforeUpdate` hooks are shown what an increment or the like will make of an attribute. */
  preview?: { readonly name: string; readonly value: unknown; readonly ended: Promise<unknown> };
  /** It only stands for its class, and must never reach the database. */
  isPrototypeInstance?: boolean;
  /** The connection that `on()` chose. */
  connection?: string;
  /** Per-model changes to what is serialized: true shows a name and false hides it. */
  shown?: Map<string, boolean>;
  appends?: string[];
}

export let setSnapshot: (model: BaseModel, shape: RowLayout | undefined, row: Row | undefined, saved?: Values) => void;
export let snapshotOf: (model: BaseModel) => Snapshot;
export let stateOf: (model: BaseModel) => InstanceState;
export let peekState: (model: BaseModel) => InstanceState | undefined;

/** Keeps a model's bookkeeping in private fields, so that its own properties are only its data. */
export class BaseModel {
  #shape: RowLayout | undefined;
  #row: Row | undefined;
  #saved: Values | undefined;
  #extras: InstanceState | undefined;

  static {
    setSnapshot = (model, shape, row, saved) => {
      model.#shape = shape;
      model.#row = row;
      model.#saved = saved;
    };
    snapshotOf = (model) => ({ layout: model.#shape, row: model.#row, saved: model.#saved });
    stateOf = (model) => {
      model.#extras ??= {};
      return model.#extras;
    };
    peekState = (model) => model.#extras;
  }
}

export function isStored(model: BaseModel): boolean {
  return snapshotOf(model).layout !== undefined;
}

import type { Values } from "../schema/data.js";
import type { BaseModel } from "./base-model.js";

export const HOOKS = [
  "beforeValidate",
  "afterValidate",
  "beforeSave",
  "afterSave",
  "beforeCreate",
  "afterCreate",
  "beforeUpdate",
  "afterUpdate",
  "beforeDelete",
  "afterDelete",
  "beforeRestore",
  "afterRestore",
  "beforeForceDelete",
  "afterForceDelete",
  "afterRetrieve",
  "afterTrash",
  "beforeReplicate",
] as const;

/** The moments of a model's life at which a hook can run. */
export type HookName = (typeof HOOKS)[number];

/** Models that are being trashed, erased or restored together. */
export interface Removal {
  readonly kind: "trash" | "erase" | "restore";
  readonly models: readonly BaseModel[];
  readonly now: number;
  /** The rows that the same cascade has reached already. */
  readonly seen: Set<string>;
}

export interface Hooks {
  /** False inside `withoutEvents`. */
  readonly isActive: boolean;
  /** Whether a hook of this name would run. */
  has(name: HookName): boolean;
  /** Starts the hooks of a call that cannot wait for them. */
  fireNow(name: HookName, model: BaseModel): void;
  /** Gives false when a before-hook cancels. */
  fire(name: HookName, model: BaseModel): Promise<boolean>;
}

/** One model's part in an update. A wrapper may change `values` before it proceeds. */
export interface Edit {
  readonly model: BaseModel;
  readonly values: Values;
}

export type Middleware<Subject> = (subject: Subject, proceed: () => Promise<void>) => Promise<void>;

export function runMiddleware<Subject>(
  wrappers: readonly Middleware<Subject>[],
  subject: Subject,
  core: () => Promise<void>,
): Promise<void> {
  const [first, ...rest] = wrappers;
  return first ? first(subject, () => runMiddleware(rest, subject, core)) : core();
}

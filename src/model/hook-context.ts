import { AsyncLocalStorage } from "node:async_hooks";
import type { BaseModel } from "./base-model.js";

interface RunningHooks {
  readonly model: BaseModel;
  readonly outer: RunningHooks | undefined;
  /** Work that a hook left running keeps the context after the hook has ended. */
  hasEnded: boolean;
}

const running = new AsyncLocalStorage<RunningHooks>();

/** Runs a model's hooks so that the calls they make can be told from calls that merely run at the same time. */
export async function asHooksOf<T>(model: BaseModel, work: () => Promise<T>): Promise<T> {
  const context: RunningHooks = { model, outer: running.getStore(), hasEnded: false };
  try {
    return await running.run(context, work);
  } finally {
    context.hasEnded = true;
  }
}

/** Whether the caller is one of this model's save or update hooks; or, with no model, of any model's. */
export function isInsideHook(model?: BaseModel): boolean {
  for (let context = running.getStore(); context; context = context.outer)
    if (!context.hasEnded && (!model || context.model === model)) return true;
  return false;
}

const muted = new AsyncLocalStorage<true>();

/** Runs work with no hooks or observers, for any model. Other work at the same time keeps its hooks. */
export function withoutEvents<T>(work: () => T | PromiseLike<T>): Promise<T> {
  return muted.run(true, async () => await work());
}

export function areHooksMuted(): boolean {
  return muted.getStore() !== undefined;
}

import { ConfigurationError } from "../errors.js";
import { dirtyValues, fromStored, storedOriginal, valuesOf } from "../model/attributes.js";
import type { BaseModel } from "../model/base-model.js";
import { peekState, setRawAttribute } from "../model/base-model.js";
import type { ClassInfo } from "../model/classes.js";
import { areHooksMuted, asHooksOf } from "../model/hook-context.js";
import { HOOKS, type HookName } from "../model/lifecycle.js";
import type { MetaPlugin, ModelMeta } from "../model/meta.js";
import { metaFor } from "../model/meta.js";
import { attributeNamed } from "../query/values.js";
import type { Values } from "../schema/data.js";
import { mixinsOf } from "./define.js";

const LARAVEL_NAMES = {
  beforeValidate: "validating",
  afterValidate: "validated",
  beforeSave: "saving",
  afterSave: "saved",
  beforeCreate: "creating",
  afterCreate: "created",
  beforeUpdate: "updating",
  afterUpdate: "updated",
  beforeDelete: "deleting",
  afterDelete: "deleted",
  beforeRestore: "restoring",
  afterRestore: "restored",
  beforeForceDelete: "forceDeleting",
  afterForceDelete: "forceDeleted",
  afterRetrieve: "retrieved",
  afterTrash: "trashed",
  beforeReplicate: "replicating",
} as const;

/** A model's `static modelEvents`. Before a write, `data` holds the changes and may be edited; `false` cancels. */
export type ModelEvents = { [Name in HookName]?: (data: never, model: never) => unknown };

/** An object for `Model.observe`. Its methods have the hooks' names, or Laravel's such as `creating`. */
export type Observer<M> = { [Name in HookName | (typeof LARAVEL_NAMES)[HookName]]?: (model: M) => unknown };

type Hook = (model: BaseModel) => unknown;

const observers = new WeakMap<ClassInfo, object[]>();

export function observe(info: ClassInfo, given: unknown): () => void {
  const observer = (typeof given === "function" ? Reflect.construct(given, []) : given) as object;
  if (!HOOKS.some((name) => name in Object(observer) || LARAVEL_NAMES[name] in Object(observer))) {
    throw new ConfigurationError(
      `An observer of ${info.type.name} needs at least one of the methods ${HOOKS.join(", ")}.`,
    );
  }
  const replace = (change: (list: object[]) => object[]): void => {
    observers.set(info, change(observers.get(info) ?? []));
    info.forget();
  };
  replace((list) => [...list, observer]);
  return () => replace((list) => list.filter((other) => other !== observer));
}

function withData(meta: ModelMeta, name: HookName, handler: (data: Values, model: BaseModel) => unknown): Hook {
  if (!/^before(Validate|Save|Create|Update)$/.test(name)) return (model) => handler(valuesOf(meta, model), model);
  return async (model) => {
    const before = { ...dirtyValues(meta, model), ...peekState(model)?.virtuals };
    const data = { ...before };
    const verdict = await handler(data, model);
    for (const key of new Set([...Object.keys(before), ...Object.keys(data)])) {
      if (data[key] === before[key]) continue;
      if (meta.virtuals.some((one) => one.name === key)) {
        Reflect.set(model, key, data[key]);
        continue;
      }
      const attribute = attributeNamed(meta, key);
      // A key that the hook removed is not written.
      setRawAttribute(
        meta.info,
        model,
        key,
        data[key] === undefined ? fromStored(attribute, storedOriginal(model, key)) : data[key],
      );
    }
    return verdict;
  };
}

function hooksFor(meta: ModelMeta, name: HookName): Hook[] {
  const { info } = meta;
  const found = mixinsOf(info.schema).flatMap(({ settings, options }): Hook[] => {
    const hook = settings.hooks?.[name];
    return hook ? [(model) => hook(model as never, options)] : [];
  });
  for (const { type } of info.lineage) {
    const handler = Object.hasOwn(type, "modelEvents") ? type.modelEvents?.[name] : undefined;
    // A child that spreads its parent's events does not run them twice.
    if (typeof handler === "function" && handler !== Object.getPrototypeOf(type).modelEvents?.[name])
      found.push(withData(meta, name, handler.bind(info.type)));
  }
  if (name in info.prototypeInstance) found.push((model) => Reflect.get(model, name).call(model));
  for (const observer of info.lineage.flatMap((one) => observers.get(one) ?? [])) {
    for (const method of [name, LARAVEL_NAMES[name]])
      if (method in observer) found.push((model) => Reflect.get(observer, method).call(observer, model));
  }
  return found;
}

/** Under inheritance each model has the hooks of its own class. */
async function runRetrieveHooks(models: readonly BaseModel[]): Promise<void> {
  for (const model of models) {
    const { hooks } = metaFor(model);
    if (hooks?.has("afterRetrieve")) await hooks.fire("afterRetrieve", model);
  }
}

/** Runs the hooks of a model's mixins, then `modelEvents`, then the model's own hook methods, then its observers. */
export const hooks: MetaPlugin = (meta) => {
  const unknown = Object.keys(meta.info.type.modelEvents ?? {}).find((name) => !HOOKS.includes(name as HookName));
  if (unknown)
    throw new ConfigurationError(
      `${meta.label}.modelEvents has no hook "${unknown}". The hooks are ${HOOKS.join(", ")}.`,
    );
  const byName = new Map(HOOKS.map((name) => [name, hooksFor(meta, name)]));
  if (meta.discriminator || byName.get("afterRetrieve")?.length) meta.afterRetrieve = runRetrieveHooks;
  if ([...byName.values()].every((list) => list.length === 0)) return;
  meta.hooks = {
    get isActive() {
      return !areHooksMuted();
    },
    has(name) {
      return Boolean(byName.get(name)?.length) && this.isActive;
    },
    fireNow(name, model) {
      for (const hook of byName.get(name) ?? []) hook(model);
    },
    fire(name, model) {
      const list = byName.get(name) ?? [];
      const run = async (): Promise<boolean> => {
        for (const hook of list) if ((await hook(model)) === false && name.startsWith("before")) return false;
        return true;
      };
      return list.length > 0 && /(Validate|Save|Update)$/.test(name) ? asHooksOf(model, run) : run();
    },
  };
};

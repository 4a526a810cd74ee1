// biome-ignore lint/suspicious/noTsIgnore: it is for the declarations, in a project without faker.
/** @ts-ignore -- faker is an optional dependency. */
import type { Faker } from "@faker-js/faker";
import { refuseExtraArguments } from "../arguments.js";
import { lazy } from "../builtins.js";
import { InvalidQueryError } from "../errors.js";
import { BaseModel, getRawAttribute } from "../model/base-model.js";
import { type ClassInfo, infoOf, type ModelClass } from "../model/classes.js";
import { metaOf } from "../model/meta.js";
import type { ModelState } from "../model/queries.js";
import { makeModel, storeModels } from "../model/queries.js";
import { ActiveRecord } from "../model/record.js";
import { loadPackage } from "../peers.js";
import { wholeNumber } from "../query/conditions.js";
import { queryOn, STATE } from "../query/state.js";
import type { Attributes, Input } from "../query/types.js";
import { presetsOf } from "../query/write.js";
import { associate } from "../relations/belongs-to.js";
import { withPivotValues } from "../relations/belongs-to-many.js";
import type { RelationState } from "../relations/definition.js";
import { relationTo } from "../relations/discovery.js";
import { listOf, type Values } from "../schema/data.js";

const faker = lazy(
  () => loadPackage<{ faker: Faker }>("@faker-js/faker/locale/en", "A factory", "@faker-js/faker").faker,
);

let sequences = new WeakMap<object, number>();

/** Makes factories give the same data on every run, from here on. Sequence numbers start again. */
export function seedFactories(seed: number): void {
  faker().seed(seed);
  // Faker's past and future dates count from now, unless it is told otherwise.
  faker().setDefaultRefDate("2026-01-01T00:00:00Z");
  sequences = new WeakMap();
}

/** What a definition or a state gets. */
export interface FactoryContext {
  readonly faker: Faker;
  /** Counts this factory's models from 1, for values that must be unique. */
  readonly sequence: number;
}

/** A model in place of a value gives its key, and so does a factory, which makes one. A function gets the other values. */
export type FactoryData<M> = {
  [Key in keyof Attributes<M>]?: Input<M>[Key] | Keyed | ((data: Input<M>) => Input<M>[Key] | Keyed);
};

type Keyed = AnyFactory | { readonly "~model": true };

/** Data, or a function of the context and the data so far. */
export type FactoryState<M> = FactoryData<M> | ((context: FactoryContext, data: Input<M>) => FactoryData<M>);

interface AnyFactory {
  readonly "~factory": true;
}

interface FactoryDefinition {
  readonly info: ClassInfo;
  readonly definition: (context: FactoryContext) => object;
  readonly named: Readonly<Record<string, unknown>>;
  /** Each holds the states that the models of one call take in turn. */
  readonly states: readonly (readonly unknown[])[];
  readonly count: number | undefined;
  readonly afterMaking: readonly ((model: never) => unknown)[];
  readonly afterCreating: readonly ((model: never) => unknown)[];
  readonly parents: readonly [source: unknown, relation: string | undefined][];
  readonly children: readonly [
    factory: Factory<object, string, boolean>,
    relation: string | undefined,
    pivot: Values | undefined,
  ][];
}

/** Functions come last, so that they see the keys of models and of factories. */
function namesInOrder(row: Values): string[] {
  return Object.keys(row).sort((a, b) => Number(typeof row[a] === "function") - Number(typeof row[b] === "function"));
}

function plainValue(row: Values, name: string): unknown {
  const given = row[name];
  const value: unknown = typeof given === "function" ? given(row) : given;
  if (!(value instanceof ActiveRecord)) return value;
  if (value.getKey() !== undefined) return value.getKey();
  throw new InvalidQueryError(`The ${value.constructor.name} that is given as ${name} has no key. Save it first.`);
}

function relationOn(model: BaseModel, name: string): RelationState {
  return Reflect.get(model, name).call(model)[STATE];
}

/** Makes models with made-up data. Each call gives a new factory, so one can be shared. It ignores `fillable`. */
export class Factory<M, StateName extends string = never, IsMany extends boolean = false> {
  /** Marks factories for the type checker; never set. */
  declare readonly "~factory": true;

  /** @internal */
  constructor(private readonly settings: FactoryDefinition) {}

  private with(changes: Partial<FactoryDefinition>): this {
    return new Factory({ ...this.settings, ...changes }) as this;
  }

  /** Makes a list of this many. */
  count(count: number): Factory<M, StateName, true> {
    return this.with({ count: wholeNumber(count, "A factory's count", 0) }) as never;
  }

  /** Applies a named state, or data. */
  state(state: StateName | FactoryState<M>): this {
    const { named, info } = this.settings;
    if (typeof state === "string" && !Object.hasOwn(named, state))
      throw new InvalidQueryError(`The factory of ${info.type.name} has no state "${state}".`);
    return this.sequence((typeof state === "string" ? named[state] : state) as FactoryState<M>);
  }

  /** Gives the models these states in turn. */
  sequence(...states: FactoryState<M>[]): this {
    return this.with({ states: [...this.settings.states, states] });
  }

  /** Gives each model related ones. The relation need only be named when several lead to that class. */
  has(children: AnyFactory, relation?: keyof M & string, pivotValues?: Values): this {
    return this.with({ children: [...this.settings.children, [children as never, relation, pivotValues]] });
  }

  /** Makes all the models belong to one parent: a model, or a factory for a new one. */
  for(parent: AnyFactory | { readonly "~model": true }, relation?: keyof M & string): this {
    return this.with({ parents: [...this.settings.parents, [parent, relation]] });
  }

  /** Runs a function on each model once it has been made, before any save. */
  afterMaking(callback: (model: M) => void): this {
    return this.with({ afterMaking: [...this.settings.afterMaking, callback] });
  }

  /** Runs a function on each model once it and its related ones have been saved. */
  afterCreating(callback: (model: M) => unknown): this {
    return this.with({ afterCreating: [...this.settings.afterCreating, callback] });
  }

  private rows(overrides: unknown): Values[] {
    const { definition, states, count = 1 } = this.settings;
    return Array.from({ length: count }, (_, i) => {
      const sequence = (sequences.get(definition) ?? 0) + 1;
      sequences.set(definition, sequence);
      const context = {
        sequence,
        get faker() {
          return faker();
        },
      };
      const chosen = [...states.map((turns) => turns[i % turns.length]), overrides];
      return chosen.reduce<Values>(
        (data, state) => Object.assign(data, typeof state === "function" ? state(context, data) : state),
        { ...definition(context) },
      );
    });
  }

  /** The values that the query and the parents give each model. They replace the definition's own. */
  private keysOf(query: ModelState, parents: readonly unknown[]): Values {
    const keys = { ...presetsOf(query) };
    for (const [i, parent] of parents.entries()) {
      if (!(parent instanceof BaseModel)) continue;
      const blank = makeModel(queryOn(query.source), {});
      const { relation } = relationOn(blank, this.relationToParent(i, parent));
      associate(relation, parent);
      const { path, typeColumn } = relation.definition;
      for (const { name } of typeColumn ? [path.ownerKey, typeColumn] : [path.ownerKey])
        keys[name] = getRawAttribute(query.source.info, blank, name);
    }
    return keys;
  }

  private relationToParent(index: number, parent: BaseModel): string {
    return relationTo(this.settings.info, this.settings.parents[index]?.[1], infoOf(parent.constructor), true);
  }

  private build(query: ModelState, row: Values, parents: readonly unknown[]): BaseModel {
    const model = makeModel(
      query,
      Object.fromEntries(Object.entries(row).filter(([, value]) => !(value instanceof Factory))),
      true,
    );
    for (const [i, parent] of parents.entries()) {
      if (parent instanceof BaseModel) associate(relationOn(model, this.relationToParent(i, parent)).relation, parent);
    }
    for (const callback of this.settings.afterMaking) callback(model as never);
    return model;
  }

  private result(models: readonly BaseModel[]): never {
    return (this.settings.count === undefined ? models[0] : models) as never;
  }

  /** Models that are not saved. Nothing touches the database, so related factories are left out. */
  make(overrides?: FactoryState<M>): IsMany extends true ? M[] : M {
    const query = queryOn(metaOf(this.settings.info));
    const parents = this.settings.parents.map(([parent]) => parent);
    return this.result(
      this.rows(overrides).map((row) => {
        Object.assign(row, this.keysOf(query, parents));
        for (const name of namesInOrder(row)) row[name] = plainValue(row, name);
        return this.build(query, row, parents);
      }),
    );
  }

  private async store(query: ModelState, overrides: unknown): Promise<BaseModel[]> {
    const { info, children } = this.settings;
    const parents: unknown[] = [];
    for (const [parent] of this.settings.parents)
      parents.push(parent instanceof Factory ? listOf(await parent.create())[0] : parent);
    const models: BaseModel[] = [];
    const keys = this.keysOf(query, parents);
    for (const row of this.rows(overrides)) {
      Object.assign(row, keys);
      for (const name of namesInOrder(row)) {
        const value = plainValue(row, name);
        row[name] = value instanceof Factory ? (await value.create()).getKey() : value;
      }
      models.push(this.build(query, row, parents));
    }
    await storeModels(query, models);
    for (const [factory, given, pivotValues] of children) {
      const name = relationTo(info, given, factory.settings.info, false);
      for (const model of models) {
        const relation = relationOn(model, name);
        await factory.store(
          relation.relation.definition.kind === "belongsToMany" ? withPivotValues(relation, pivotValues) : relation,
          undefined,
        );
      }
    }
    for (const model of models) for (const callback of this.settings.afterCreating) await callback(model as never);
    return models;
  }

  /** Saves the models with their related ones, all or none. */
  async create(overrides?: FactoryState<M>): Promise<IsMany extends true ? M[] : M> {
    const meta = metaOf(this.settings.info);
    return this.result(await meta.connection.atomic(() => this.store(queryOn(meta), overrides)));
  }
}

refuseExtraArguments(Factory.prototype, { make: [1, "parent"], create: [1, "parent"] });

/** A factory for a model, with any named states. */
export function defineFactory<Class extends ModelClass, StateName extends string = never>(
  model: Class,
  definition: (context: FactoryContext) => FactoryData<Class["prototype"]>,
  states?: Record<StateName, FactoryState<Class["prototype"]>>,
): Factory<Class["prototype"], StateName> {
  return new Factory({
    info: infoOf(model),
    definition,
    named: states ?? {},
    states: [],
    count: undefined,
    afterMaking: [],
    afterCreating: [],
    parents: [],
    children: [],
  });
}

import type { Faker } from "@faker-js/faker";
import { refuseExtraArguments } from "../arguments.js";
import { InvalidQueryError } from "../errors.js";
import { BaseModel } from "../model/base-model.js";
import { type ClassInfo, infoOf, type ModelClass } from "../model/classes.js";
import { metaOf } from "../model/meta.js";
import type { ModelState } from "../model/queries.js";
import { makeModel, storeModels } from "../model/queries.js";
import { lazy, loadPackage } from "../peers.js";
import { wholeNumber } from "../query/conditions.js";
import { queryOn, STATE } from "../query/state.js";
import type { Attributes, Input } from "../query/types.js";
import { associate } from "../relations/belongs-to.js";
import { withPivotValues } from "../relations/belongs-to-many.js";
import type { RelationDefinition, RelationState } from "../relations/definition.js";
import { relationsOf, unknownRelation } from "../relations/discovery.js";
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

/** A factory in place of a value makes that model, and gives its key. */
export type FactoryData<M> = { [Key in keyof Attributes<M>]?: Input<M>[Key] | AnyFactory };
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
  readonly parents: readonly [source: unknown, relation: string | undefined][];
  readonly children: readonly [
    factory: Factory<object, string, boolean>,
    relation: string | undefined,
    pivot: Values | undefined,
  ][];
}

function relationNamed(info: ClassInfo, name: string | undefined, other: ClassInfo, isParent: boolean): string {
  if (name !== undefined && !info.relations.has(name)) throw unknownRelation(info, name);
  const fits = (relation: RelationDefinition): boolean =>
    (relation.kind === "belongsTo" || relation.kind === "morphTo") === isParent &&
    (relation.typeColumn !== undefined || other.lineage.includes(relation.related.info));
  const found =
    name === undefined
      ? relationsOf(info, () => {})
          .filter(fits)
          .map((relation) => relation.name as string)
      : [name];
  if (found.length === 1) return found[0] as string;
  throw new InvalidQueryError(
    `${info.type.name} has ${found.length === 0 ? "no relation" : `the relations ${found.join(", ")}`} to ${other.type.name}. Name the one to use.`,
  );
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

  private build(query: ModelState, row: Values, parents: readonly unknown[]): BaseModel {
    const model = makeModel(
      query,
      Object.fromEntries(Object.entries(row).filter(([, value]) => !(value instanceof Factory))),
      true,
    );
    for (const [i, parent] of parents.entries()) {
      if (!(parent instanceof BaseModel)) continue;
      const name = relationNamed(this.settings.info, this.settings.parents[i]?.[1], infoOf(parent.constructor), true);
      associate(relationOn(model, name).relation, parent);
    }
    return model;
  }

  private result(models: readonly BaseModel[]): never {
    return (this.settings.count === undefined ? models[0] : models) as never;
  }

  /** Models that are not saved. Nothing touches the database, so related factories are left out. */
  make(overrides?: FactoryState<M>): IsMany extends true ? M[] : M {
    const query = queryOn(metaOf(this.settings.info));
    return this.result(
      this.rows(overrides).map((row) =>
        this.build(
          query,
          row,
          this.settings.parents.map(([parent]) => parent),
        ),
      ),
    );
  }

  private async store(query: ModelState, overrides: unknown): Promise<BaseModel[]> {
    const { info, children } = this.settings;
    const parents: unknown[] = [];
    for (const [parent] of this.settings.parents)
      parents.push(parent instanceof Factory ? listOf(await parent.create())[0] : parent);
    const models: BaseModel[] = [];
    for (const row of this.rows(overrides)) {
      const model = this.build(query, row, parents);
      for (const [name, value] of Object.entries(row)) {
        if (value instanceof Factory && Reflect.get(model, name) === undefined)
          Reflect.set(model, name, (await value.create()).getKey());
      }
      models.push(model);
    }
    await storeModels(query, models);
    for (const [factory, given, pivotValues] of children) {
      const name = relationNamed(info, given, factory.settings.info, false);
      for (const model of models) {
        const relation = relationOn(model, name);
        await factory.store(
          relation.relation.definition.kind === "belongsToMany" ? withPivotValues(relation, pivotValues) : relation,
          undefined,
        );
      }
    }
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
    parents: [],
    children: [],
  });
}

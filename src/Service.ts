import { AsyncLocalStorage } from "node:async_hooks";
import { ModelNotFoundError } from "./errors.js";
import { infoOf, type ModelClass } from "./model/classes.js";
import { metaOf } from "./model/meta.js";
import { keyTuple } from "./query/conditions.js";
import type { Page } from "./query/paginate.js";
import type { Input, Key } from "./query/types.js";
import { newQuery, type Query } from "./relations/query.js";

const narrowed = new AsyncLocalStorage<ReadonlyMap<object, unknown>>();

/** A query's `find` would take a list from a request for several keys. */
function oneKey(model: ModelClass, key: Key): Key {
  keyTuple(metaOf(infoOf(model)), key);
  return key;
}

/** CRUD for one model. Extend it, and override the calls that have rules of their own. */
export class Service<M> {
  constructor(readonly model: ModelClass & { readonly prototype: M }) {}

  /** Where every other call starts. */
  query(): Query<M> {
    return (
      (narrowed.getStore()?.get(this) as Query<M> | undefined)?.clone() ??
      (newQuery(metaOf(infoOf(this.model))) as never)
    );
  }

  /** Runs work in which this service sees only a query's rows, such as one parent's, and creates rows through it. */
  within<T>(query: Query<M>, work: () => T | PromiseLike<T>): Promise<T> {
    return narrowed.run(new Map([...(narrowed.getStore() ?? []), [this, query]]), async () => await work());
  }

  /** Every model. */
  all(): Promise<M[]> {
    return this.query().get() as Promise<M[]>;
  }

  /** One page, and the total. */
  paginate(perPage?: number, page?: number): Promise<Page<M>> {
    return this.query().paginate(perPage, page) as Promise<Page<M>>;
  }

  /** The model with this key, or null. */
  async find(key: Key): Promise<M | null> {
    return this.query().find(oneKey(this.model, key)) as Promise<M | null>;
  }

  /** Throws `ModelNotFoundError` when there is no such row, as `update`, `delete` and `restore` do. */
  async findOrFail(key: Key): Promise<M> {
    return this.query().findOrFail(oneKey(this.model, key)) as Promise<M>;
  }

  /** Saves a new model, and gives it. */
  create(data: Input<M>): Promise<M> {
    return this.query().create(data);
  }

  /** Changes the model with this key, and gives it. */
  async update(key: Key, data: Input<M>): Promise<M> {
    return this.found(await this.query().updateById(key, data)) as M;
  }

  /** Deletes the model with this key. */
  async delete(key: Key): Promise<void> {
    this.found(await this.query().deleteById(key));
  }

  /** Brings back the trashed model with this key, and gives it. */
  async restore(key: Key): Promise<M> {
    this.found(await this.query().restoreById(key));
    return this.query().usePrimary().findOrFail(key) as Promise<M>;
  }

  private found<T>(result: T): T {
    if (!result) throw new ModelNotFoundError(this.model.name);
    return result;
  }
}

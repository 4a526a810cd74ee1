import { allOf } from "../drivers/ast.js";
import { ConfigurationError, ModelNotFoundError, ValidationError } from "../errors.js";
import type { BaseModel } from "../model/base-model.js";
import { infoOf, type ModelClass } from "../model/classes.js";
import { type ModelMeta, metaOf } from "../model/meta.js";
import { keyTuple } from "../query/conditions.js";
import { addMandatoryWhere, groupExistingWheres, STATE, whereNested } from "../query/state.js";

import type { Input, Key } from "../query/types.js";
import type { Query } from "../relations/query.js";
import type { Service } from "../Service.js";
import type { Values } from "../schema/data.js";
import { type BodyFields, Controller, type FieldName, type ParamsOptions } from "./controller.js";
import { pickFields, writableFields } from "./fields.js";
import { list } from "./listing.js";
import { HttpError } from "./problems.js";

/** Where a request stands among the resources. The router fills it in. */
export interface Placement {
  /** Undefined on a collection route, and for a singular resource. */
  readonly key: string | undefined;
  readonly isSingular: boolean;
  readonly parameters: URLSearchParams;
  /** Query parameters that the action's docs declare. */
  readonly declared: readonly string[];
  /** The parent's relation to this resource. */
  readonly under: (() => unknown) | undefined;
}

/** The actions of a REST resource, on a service. Override any of them, or add your own. */
export abstract class ResourceController<M> extends Controller {
  abstract readonly service: Service<M>;
  /** A serializer, or a name in the model's `static serializers`. */
  readonly serializer: string | { readonly "~serializer": true } = "default";
  /** The columns of `?filter[name]=…`. */
  readonly filters: readonly string[] = [];
  /** The columns of `?sort=name,-other`. */
  readonly sorts: readonly string[] = [];
  /** The relations of `?include=…`. */
  readonly includes: readonly string[] = [];
  /**
   * Fields that a body may set although they are keys, owner columns or hidden, or have a mutator and no column. A relation
   * here lets `create` take its data, with the safe fields of its model and those listed as `"posts.tags"`.
   */
  readonly allow: readonly string[] = [];
  /** The fields that a body may set, in place of all the safe ones. */
  readonly fields: readonly string[] | undefined = undefined;
  readonly pagination: "page" | "cursor" = "page";
  readonly perPage: number = 25;
  /** A larger `per_page` is cut down to this. */
  readonly maxPerPage: number = 100;

  /** @internal */
  declare placement: Placement;

  /** @internal */
  get meta(): ModelMeta {
    return metaOf(infoOf(this.service.model));
  }

  /** Narrows every action's rows. `query.withAttributes({ user_id })` also gives new rows their owner. */
  scope(_query: Query<M>): unknown {
    return undefined;
  }

  /** This request's rows: those under its parent, within `scope`. */
  query(): Query<M> {
    const own = this.service.query();
    const nested = this.placement.under?.() as Query<M> | undefined;
    const query = nested ? addMandatoryWhere(nested, allOf(groupExistingWheres(own)[STATE].mandatory)) : own;
    addMandatoryWhere(
      query,
      whereNested(query, (narrowed) => this.scope(narrowed)),
    );
    // Without a parent or a scope, "the" row of a singular resource would be whichever came first.
    if (this.placement.isSingular && !this.placement.under && query[STATE].mandatory.length === 0)
      throw new ConfigurationError(`${this.constructor.name} is a singular resource, and needs a parent or a scope().`);
    return query;
  }

  /** The body, cut down to the fields that it may set. With a model, it is as in any controller. */
  override params<Class extends ModelClass, const Only extends FieldName<Class> = FieldName<Class>>(
    model: Class,
    options?: ParamsOptions<Only>,
  ): BodyFields<Class, Only>;
  override params(): Input<M>;
  override params(model?: ModelClass, options: ParamsOptions<never> = {}): unknown {
    if (model) return super.params(model, options);
    return pickFields(this.request.body, writableFields(this.meta, this.allow, this.fields));
  }

  /** The key in the path. A composite one is joined by commas. */
  private key(): Key {
    const { meta, placement } = this;
    const key = (meta.key.length > 1 ? placement.key?.split(",") : placement.key) ?? "";
    try {
      if (meta.key.length > 1 && key.length !== meta.key.length) throw new ModelNotFoundError(meta.label);
      keyTuple(meta, key);
      return key;
    } catch (error) {
      throw error instanceof ValidationError ? new ModelNotFoundError(meta.label) : error;
    }
  }

  private locate(query: Query<M>): Promise<M> {
    return (this.placement.isSingular ? query.firstOrFail() : query.findOrFail(this.key())) as Promise<M>;
  }

  /** The model that the path names, or a 404. */
  record(): Promise<M> {
    return this.locate(this.query());
  }

  private async recordKey(query: Query<M>): Promise<Key> {
    return this.placement.isSingular
      ? ((await this.locate(query)) as BaseModel & { getKey(): Key }).getKey()
      : this.key();
  }

  /** Lists the models that the query string asks for. */
  async index(): Promise<unknown> {
    const { parameters, declared } = this.placement;
    return list(this.query() as unknown as Query<Values>, parameters, this, declared);
  }

  /** Gives the model that the path names. */
  async show(): Promise<unknown> {
    return this.record();
  }

  /** Saves a new model from the body. */
  async create(): Promise<unknown> {
    const query = this.query();
    if (this.placement.isSingular && (await query.exists()))
      throw new HttpError(409, `This ${this.meta.label} exists already.`);
    return this.service.within(query, () => this.service.create(this.params()));
  }

  /** Changes the model that the path names. */
  async update(): Promise<unknown> {
    const key = await this.recordKey(this.query());
    return this.service.within(this.query(), () => this.service.update(key, this.params()));
  }

  /** Deletes the model that the path names. */
  async destroy(): Promise<unknown> {
    const key = await this.recordKey(this.query());
    return this.service.within(this.query(), () => this.service.delete(key));
  }

  /** Brings back the trashed model that the path names. */
  async restore(): Promise<unknown> {
    const key = await this.recordKey(this.query().onlyTrashed());
    return this.service.within(this.query(), () => this.service.restore(key));
  }
}

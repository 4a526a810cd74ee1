import type { Request, Response } from "express";
import { infoOf, type ModelClass } from "../model/classes.js";
import { metaOf } from "../model/meta.js";
import type { ColumnName } from "../query/types.js";
import type { ModelOf } from "../relations/types.js";
import { type Values, valueAt } from "../schema/data.js";
import type { Shape } from "../serializers/shapes.js";
import { pickFields, writableFields } from "./fields.js";
import { inQuery, type ParameterTypes, readParameters } from "./parameters.js";

/** Runs before an action. Throw an `HttpError`, or send a response, to stop the request. */
export type BeforeAction = (request: Request, response: Response) => unknown;

interface Parameter {
  description?: string;
  required?: boolean;
  schema?: Shape;
}

/** The options of `param`. The limits are those of JSON Schema. */
export interface ParamOptions<Value> {
  /** Default: true, unless there is a `default`. */
  required?: boolean;
  default?: Value;
  enum?: readonly (Value extends readonly (infer Item)[] ? Item : Value)[];
  minimum?: number;
  maximum?: number;
  minLength?: number;
  maxLength?: number;
  maxItems?: number;
  pattern?: string;
}

type ParamValue<Value, Options> =
  | (Options extends { enum: readonly (infer Member)[] } ? (Value extends unknown[] ? Member[] : Member) : Value)
  | (Options extends { default: unknown } ? never : Options extends { required: false } ? undefined : never);

export type FieldName<Class extends ModelClass> = ColumnName<ModelOf<Class>>;

/** The options of `params`. */
export interface ParamsOptions<Only> {
  only?: readonly Only[];
  allow?: readonly string[];
}

/** Typed as the model wants them. Saving is what checks that they are there, and are of those types. */
export type BodyFields<Class extends ModelClass, Only> = Class extends unknown
  ? Pick<ModelOf<Class>, Only & keyof ModelOf<Class>>
  : never;

export function queryOf(url: string): URLSearchParams {
  return new URLSearchParams(/\?(.*)/s.exec(url)?.[1]);
}

/** What the OpenAPI document says of one action, over what is derived. */
export interface ActionDocs {
  summary?: string;
  description?: string;
  tags?: readonly string[];
  deprecated?: boolean;
  /** The status of success. The response gets it too. */
  status?: number;
  /** What the action returns: a model class or a serializer. */
  returns?: object;
  /** A name in the model's `static serializers`. The response is rendered with it too. */
  serializerKey?: string;
  many?: boolean;
  paginate?: boolean;
  nullable?: boolean;
  requestBody?: Shape;
  responses?: Readonly<Record<number, Shape>>;
  defaultResponse?: { description?: string };
  headers?: Readonly<Record<string, Parameter>>;
  /** A request that lacks a required one, or whose value does not fit, is answered with 400. */
  query?: Readonly<Record<string, Parameter>>;
  pathParams?: Readonly<Record<string, Parameter>>;
  security?: readonly Readonly<Record<string, readonly string[]>>[];
  omitDefaultHeaders?: boolean;
  omitDefaultResponses?: boolean;
}

/**
 * Handles requests; each gets a new instance. An action returns what to send: a model, a list or a page of them
 * goes through its serializer under `data`, undefined gives 204, and anything else is sent as JSON.
 */
export class Controller {
  /** Runs before its actions, and before those of its subclasses. */
  declare static before?: readonly (
    | BeforeAction
    | { run: BeforeAction; only?: readonly string[]; except?: readonly string[] }
  )[];
  /** By action. */
  declare static openapi?: Readonly<Record<string, ActionDocs>>;

  declare readonly request: Request;
  declare readonly response: Response;

  /**
   * A parameter from the path, the query string or the body, in that order. One that is missing or does not fit answers 400.
   *
   * @example
   * const year = this.param("year", "integer");
   * const order = this.param("order", "string", { enum: ["new", "top"], default: "new" });
   */
  param<
    Type extends keyof ParameterTypes,
    const Options extends ParamOptions<ParameterTypes[Type]> = Record<never, never>,
  >(name: string, type: Type, options?: Options): ParamValue<ParameterTypes[Type], Options>;
  param(name: string, type: string, { required = true, ...limits }: ParamOptions<unknown> = {}): unknown {
    const { params, url, body } = this.request;
    const isList = type.endsWith("[]");
    const { enum: members, ...others } = limits;
    const item = { type: type.replace("[]", ""), enum: members };
    const schema = isList ? { ...others, type: "array", items: item } : { ...others, ...item };
    const given = valueAt(params, [name]) ?? inQuery(queryOf(url), name) ?? valueAt(body, [name]);
    const value = readParameters(
      { [name]: { schema, required: required && limits.default === undefined } },
      () => given,
    )[name];
    if (!type.startsWith("bigint") || value === undefined) return value;
    return isList ? (value as string[]).map(BigInt) : BigInt(value as string);
  }

  /**
   * The body, cut down to the fields of a model that a client may set: the safe ones, or `only` these, and those in `allow`.
   *
   * @example
   * await Post.create(this.params(Post, { only: ["title", "body"] }));
   */
  params<Class extends ModelClass, const Only extends FieldName<Class> = FieldName<Class>>(
    model: Class,
    options: ParamsOptions<Only>,
  ): BodyFields<Class, Only>;
  params<Class extends ModelClass>(model: Class): BodyFields<Class, FieldName<Class>>;
  params(model: ModelClass, { only, allow = [] }: ParamsOptions<string> = {}): unknown {
    return pickFields(this.request.body, writableFields(metaOf(infoOf(model)), allow, only));
  }

  /** Data for the custom attributes of serializers, such as the user's language. */
  passthrough(): Values {
    return {};
  }
}

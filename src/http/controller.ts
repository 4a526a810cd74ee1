import type { Request, Response } from "express";
import type { Values } from "../schema/data.js";
import type { Shape } from "../serializers/shapes.js";

/** Runs before an action. Throw an `HttpError`, or send a response, to stop the request. */
export type BeforeAction = (request: Request, response: Response) => unknown;

interface Parameter {
  description?: string;
  required?: boolean;
  schema?: Shape;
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

  /** Data for the custom attributes of serializers, such as the user's language. */
  passthrough(): Values {
    return {};
  }
}

import type { Router as ExpressRouter } from "express";
import { lazy } from "../builtins.js";
import type { Values } from "../schema/data.js";
import { expressRouter } from "./express.js";
import { answer } from "./fetch.js";
import { type ApiDocs, openApiDocument } from "./openapi.js";
import { type Route, Router } from "./router.js";
import { Api, type ServingOptions } from "./serving.js";

/** The settings of `defineRoutes`. */
export interface RoutesOptions extends ServingOptions {
  openapi?: ApiDocs;
}

/** An API's routes. */
export class Routes {
  private readonly routes: () => Route[];
  private readonly api = lazy(() => new Api(this.routes(), this.options));

  /** @internal */
  constructor(
    declare: (router: Router) => void,
    private readonly options: RoutesOptions,
  ) {
    // Declaring reads the models, which needs the configuration.
    this.routes = lazy(() => {
      const routes: Route[] = [];
      declare(new Router(routes, { prefix: "", before: [], levels: [] }));
      return routes;
    });
  }

  /** For `app.use()`. It parses the bodies of its own routes, and answers their errors. */
  router(): ExpressRouter {
    return expressRouter(this.api());
  }

  /**
   * Answers a web Request, as Hono, Next.js and Bun give. Controllers find the second argument at `response.locals.context`.
   *
   * @example
   * const response = await routes.fetch(new Request("http://localhost/posts"));
   */
  readonly fetch = async (request: Request, context?: unknown): Promise<Response> =>
    answer(this.api(), request, context);

  /** @internal */
  get maxBodySize(): number {
    return this.api().maxBodySize;
  }

  /** An OpenAPI 3.1 document. */
  openapi(): Values {
    return openApiDocument(this.routes(), this.options.openapi ?? {});
  }

  /** Each route's method, path and action. */
  list(): { method: string; path: string; action: string }[] {
    return this.routes().map(({ method, path, controller, action }) => ({
      method: method.toUpperCase(),
      path,
      action: `${controller.name}.${action}`,
    }));
  }
}

/** Declares an API. */
export function defineRoutes(declare: (router: Router) => void, options: RoutesOptions = {}): Routes {
  return new Routes(declare, options);
}

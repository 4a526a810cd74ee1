import type { Router as ExpressRouter, NextFunction, Request, Response } from "express";
import { readYourWrites } from "../connection/replicas.js";
import { lazy, loadPackage } from "../peers.js";
import type { Values } from "../schema/data.js";
import { dispatch } from "./dispatch.js";
import { isDeeperThan } from "./fields.js";
import { type ApiDocs, openApiDocument } from "./openapi.js";
import { HttpError, toProblem } from "./problems.js";
import { type Route, Router } from "./router.js";

/** The settings of `defineRoutes`. */
export interface RoutesOptions {
  openapi?: ApiDocs;
  /** The largest body in bytes. Default: 102,400. */
  maxBodySize?: number;
  /** How deep a body's objects and arrays may go. Default: 20. */
  maxBodyDepth?: number;
  /** Hears of each error that the client is told nothing about. Default: `console.error`. */
  onError?: (error: unknown, request: Request) => void;
}

/** A fixed segment sorts before a parameter, so that /posts/search is not taken for a key. */
function precedence({ path }: Route): string {
  return path
    .split("/")
    .map((part) => (part.startsWith(":") ? "1" : "0"))
    .join("");
}

/** An API's routes. */
export class Routes {
  private readonly routes: () => Route[];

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
    const {
      maxBodySize = 102_400,
      maxBodyDepth = 20,
      onError = (error: unknown): void => console.error(error),
    } = this.options;
    const express = loadPackage<typeof import("express")>("express", "eloquent-ts/http", "express@5");
    const router = express.Router();
    const parse = express.json({ limit: maxBodySize, type: ["application/json", "application/*+json"] });
    for (const route of this.routes().toSorted((a, b) => precedence(a).localeCompare(precedence(b)))) {
      router[route.method](route.path, parse, (request: Request, response: Response) => {
        const hasBody =
          Number(request.headers["content-length"]) > 0 || request.headers["transfer-encoding"] !== undefined;
        if (hasBody && request.body === undefined) throw new HttpError(415, "Send the body as application/json.");
        if (isDeeperThan(request.body, maxBodyDepth))
          throw new HttpError(400, `The body is nested more than ${maxBodyDepth} deep.`);
        return readYourWrites(() => dispatch(route, request, response));
      });
    }
    return router.use((error: unknown, request: Request, response: Response, next: NextFunction) => {
      if (response.headersSent) return next(error);
      const problem = toProblem(error);
      if (problem.status >= 500) onError(error, request);
      response.status(problem.status).type("application/problem+json").send(JSON.stringify(problem));
    });
  }

  /** An OpenAPI 3.1 document. */
  openapi(): Values {
    return openApiDocument(this.routes(), this.options.openapi ?? {});
  }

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

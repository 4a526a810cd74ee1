import type { Request, Response } from "express";
import { readYourWrites } from "../connection/replicas.js";
import { dispatch } from "./dispatch.js";
import { isDeeperThan } from "./fields.js";
import { HttpError, toProblem } from "./problems.js";
import type { Route } from "./router.js";

/** The settings of `defineRoutes` that concern a request. */
export interface ServingOptions {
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

/** What serving routes takes in any framework. */
export class Api {
  /** In the order in which to try them. */
  readonly routes: readonly Route[];
  readonly maxBodySize: number;

  constructor(
    routes: readonly Route[],
    private readonly options: ServingOptions,
  ) {
    this.routes = routes.toSorted((a, b) => precedence(a).localeCompare(precedence(b)));
    this.maxBodySize = options.maxBodySize ?? 102_400;
  }

  private report(error: unknown, request: Request): void {
    if (this.options.onError) this.options.onError(error, request);
    else console.error(error);
  }

  /** The request's body has been parsed. */
  handle(route: Route, request: Request, response: Response): ReturnType<typeof dispatch> {
    const { maxBodyDepth = 20 } = this.options;
    if (isDeeperThan(request.body, maxBodyDepth))
      throw new HttpError(400, `The body is nested more than ${maxBodyDepth} deep.`);
    return readYourWrites(() => dispatch(route, request, response, (error) => this.report(error, request)));
  }

  fail(error: unknown, request: Request, response: Response): void {
    const problem = toProblem(error);
    if (problem.status >= 500) this.report(error, request);
    response.status(problem.status).set("Content-Type", "application/problem+json").send(JSON.stringify(problem));
  }
}

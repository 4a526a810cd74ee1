/** @module eloquent-ts/fastify */

import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { closeAllConnections } from "../connection/registry.js";
import { EloquentError } from "../errors.js";
import { BaseModel } from "../model/base-model.js";
import { isPlainObject, mapValues } from "../schema/data.js";
import { toProblem } from "./problems.js";
import type { Routes } from "./routes.js";

/** The options of the Fastify plugin. */
export interface EloquentPluginOptions {
  /** From `defineRoutes`. */
  routes?: Routes;
  /** A path to put before those routes. */
  prefix?: string;
  /** False leaves the ORM's errors to your own handler. */
  mapErrors?: boolean;
}

/** A response schema calls `toJSON()` without a key, which gives text, and would then find no attributes in that. */
function withPlainModels(value: unknown): unknown {
  if (value instanceof BaseModel) return JSON.parse(JSON.stringify(value));
  if (Array.isArray(value)) return value.map(withPlainModels);
  return isPlainObject(value) && !("toJSON" in value) ? mapValues(value, withPlainModels) : value;
}

/** It throws any other error on, to the handler that was there before. */
function sendProblem(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
  if (!(error instanceof EloquentError)) throw error;
  const problem = toProblem(error);
  if (problem.status >= 500) request.log.error({ err: error });
  void reply.status(problem.status).type("application/problem+json").send(JSON.stringify(problem));
}

function toWebRequest({ method, url, headers, body }: FastifyRequest, prefix: string): Request {
  const pairs = Object.entries(headers).flatMap(([name, value = []]) =>
    name.startsWith(":") ? [] : [value].flat().map((one): [string, string] => [name, one]),
  );
  const path = url.slice(prefix.length);
  return new Request(`http://localhost${path.startsWith("/") ? "" : "/"}${path}`, {
    method,
    headers: pairs,
    body: body as string | undefined,
  });
}

async function mount(app: FastifyInstance, routes: Routes): Promise<void> {
  // The routes parse their own bodies, under their own limits.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", { parseAs: "buffer" }, (_request, body, done) => done(null, body));
  const handler = (request: FastifyRequest): Promise<Response> =>
    routes.fetch(toWebRequest(request, app.prefix), request);
  for (const { method, path } of routes.list())
    app.route({ method, url: path, handler, bodyLimit: routes.maxBodySize });
}

/**
 * The Fastify plugin. It lets handlers return models and pages, answers the ORM's errors with their status, mounts `routes`,
 * and closes the connections with the server.
 *
 * @example
 * await app.register(eloquent, { routes, prefix: "/api" });
 */
export async function eloquent(
  app: FastifyInstance,
  { routes, prefix, mapErrors = true }: EloquentPluginOptions,
): Promise<void> {
  app.addHook("preSerialization", async (_request, _reply, payload) => withPlainModels(payload));
  app.addHook("onClose", () => closeAllConnections());
  if (mapErrors) app.setErrorHandler(sendProblem);
  if (routes) await app.register((own) => mount(own, routes), { prefix });
}

// Its hooks are for the instance that registers it, and not for a scope of its own.
Object.assign(eloquent, { [Symbol.for("skip-override")]: true, [Symbol.for("fastify.display-name")]: "eloquent-ts" });

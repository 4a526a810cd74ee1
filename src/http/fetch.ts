import type { Request as ExpressRequest, Response as ExpressResponse } from "express";
import { FetchRequest, FetchResponse } from "./fetch-messages.js";
import { HttpError } from "./problems.js";
import type { Route } from "./router.js";
import type { Api } from "./serving.js";

/** A route's parameters, still encoded, if a path is its own. As in Express, case and a last slash do not count. */
function paramsOf(route: Route, path: string): [string, string][] | undefined {
  const [wanted, given] = [route.path, path].map((one) => one.replace(/\/$/, "").split("/")) as [string[], string[]];
  const fits = (part: string, i: number): unknown =>
    part.startsWith(":") ? given[i] : part.toLowerCase() === given[i]?.toLowerCase();
  if (wanted.length !== given.length || !wanted.every(fits)) return undefined;
  return wanted.flatMap((part, i) =>
    part.startsWith(":") ? [[part.slice(1), given[i] as string] as [string, string]] : [],
  );
}

function routeFor({ routes }: Api, request: FetchRequest, response: FetchResponse): Route {
  const matching = routes.filter((route) => paramsOf(route, request.path));
  const method = request.method === "HEAD" ? "get" : request.method.toLowerCase();
  const route = matching.find((one) => one.method === method);
  if (!route && matching.length === 0) throw new HttpError(404, "There is no such route.");
  if (!route) {
    response.set("Allow", [...new Set(matching.map((one) => one.method.toUpperCase()))].join(", "));
    throw new HttpError(405);
  }
  try {
    request.params = Object.fromEntries(
      paramsOf(route, request.path)?.map(([name, text]) => [name, decodeURIComponent(text)]) ?? [],
    );
  } catch {
    throw new HttpError(400, "The path is not valid.");
  }
  return route;
}

/** It stops reading at the limit, whatever Content-Length has claimed. */
async function bodyOf({ body, headers }: Request, limit: number): Promise<unknown> {
  const parts: Uint8Array[] = [];
  let size = 0;
  for await (const part of body?.values({ preventCancel: true }) ?? []) {
    size += part.length;
    if (size > limit) throw new HttpError(413);
    parts.push(part);
  }
  if (size === 0) return undefined;
  const isJson = /^application\/([\w.-]+\+)?json\s*(;\s*charset="?utf-?8"?\s*)?$/i.test(
    headers.get("content-type") ?? "",
  );
  if (!isJson || (headers.get("content-encoding") ?? "identity") !== "identity")
    throw new HttpError(415, "Send the body as application/json.");
  try {
    const value: unknown = JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(Buffer.concat(parts)));
    if (typeof value === "object" && value !== null) return value;
  } catch {
    // It is refused below, without the parser's message, which quotes the body.
  }
  throw new HttpError(400, "The body is not valid JSON.");
}

/** Answers a web Request. `context` is whatever else the framework gave. */
export async function answer(api: Api, given: Request, context: unknown): Promise<Response> {
  const [request, response] = [new FetchRequest(given), new FetchResponse(context)];
  const asExpress = [request, response] as unknown as [ExpressRequest, ExpressResponse];
  let stream: ReadableStream<Uint8Array> | undefined;
  try {
    const route = routeFor(api, request, response);
    request.body = await bodyOf(given, api.maxBodySize);
    stream = await api.handle(route, ...asExpress);
  } catch (error) {
    api.fail(error, ...asExpress);
  }
  return response.toWeb(stream, request.method === "HEAD");
}

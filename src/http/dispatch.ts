import type { Request, Response } from "express";
import { ConfigurationError } from "../errors.js";
import { BaseModel, loadedRelations } from "../model/base-model.js";
import { metaFor } from "../model/meta.js";
import { relationOf } from "../relations/discovery.js";
import { eagerLoad } from "../relations/eager-loader.js";
import { parseLoads } from "../relations/eager-loads.js";

import { groupBy, isNil, isPlainObject, listOf, type Values } from "../schema/data.js";
import { refuseHidden } from "../serializers/definition.js";
import { serialize } from "../serializers/render.js";
import { type ActionDocs, type BeforeAction, type Controller, queryOf } from "./controller.js";
import { changeEvents, EVENT_STREAM_HEADERS } from "./event-stream.js";
import { applyFilters, includesOf } from "./listing.js";
import { inQuery, readParameters } from "./parameters.js";
import { type Placement, ResourceController } from "./resource-controller.js";
import type { ControllerClass, Route } from "./router.js";

export function docsOf({ controller, action }: Route): ActionDocs {
  return controller.openapi?.[action] ?? {};
}

export function serializerOf(route: Route, controller: Controller): unknown {
  const { returns, serializerKey } = docsOf(route);
  if (typeof returns === "object") return returns;
  return serializerKey ?? (controller instanceof ResourceController && !returns ? controller.serializer : "default");
}

function beforeActions(type: ControllerClass | null, action: string): BeforeAction[] {
  if (!type?.prototype) return [];
  const own = (Object.hasOwn(type, "before") ? (type.before ?? []) : []).flatMap((entry) =>
    typeof entry === "function"
      ? [entry]
      : entry.only?.includes(action) === false || entry.except?.includes(action)
        ? []
        : [entry.run],
  );
  return [...beforeActions(Object.getPrototypeOf(type), action), ...own];
}

function includedPaths(controller: ResourceController<object>, includes: readonly string[]): string[] {
  const { info } = controller.meta;
  return includes.flatMap((name) => {
    refuseHidden(info, name);
    return [
      name,
      ...relationOf(info, name)
        .related.preloads("default")
        .map((path) => `${name}.${path}`),
    ];
  });
}

async function render(
  models: readonly BaseModel[],
  serializer: unknown,
  includes: readonly string[],
  included: readonly string[],
  passthrough: Values,
): Promise<Values[]> {
  for (const [meta, group] of groupBy(models, metaFor))
    await eagerLoad(group, parseLoads(meta, [...meta.preloads(serializer), ...included]), { onlyMissing: true });
  return models.map((model) => {
    const extras = includes.map((name) => {
      const related = loadedRelations(model)[name];
      return [name, isNil(related) ? null : serialize(related as never, "default", passthrough)];
    });
    return { ...Object.fromEntries(extras), ...serialize(model as never, serializer as string, passthrough) };
  });
}

/** Runs one request through its route. If it gives a stream, that is the body, and has yet to be sent. */
export async function dispatch(
  route: Route,
  request: Request,
  response: Response,
  onError: (error: unknown) => void,
): Promise<ReadableStream<Uint8Array> | undefined> {
  const { action, levels } = route;
  const isOwn = levels.at(-1)?.controller === route.controller;
  // A parent is read on the way, so whatever guards showing it guards its children too.
  const parents = isOwn ? levels.slice(0, -1) : levels;
  for (const run of new Set([
    ...route.before,
    ...parents.flatMap(({ controller }) => beforeActions(controller, "show")),
    // A watch shows what the index does, so whatever guards that guards it too.
    ...(route.isWatch ? beforeActions(route.controller, levels.at(-1)?.isSingular ? "show" : "index") : []),
    ...beforeActions(route.controller, action),
  ])) {
    const verdict = await run(request, response);
    if (response.headersSent) return;
    if (verdict === false)
      throw new ConfigurationError("A before-action returned false. To stop a request, throw an HttpError.");
  }
  const docs = docsOf(route);
  const parameters = queryOf(request.url);
  readParameters(docs.query ?? {}, (name) => inQuery(parameters, name));
  let parent: BaseModel | undefined;
  const open = (
    type: ControllerClass,
    level: (typeof levels)[number] | undefined,
  ): Controller & { placement: Placement } => {
    const owner = parent;
    if (owner && level) relationOf(metaFor(owner).info, level.relation);
    const key = level?.parameter === undefined ? undefined : String(request.params[level.parameter]);
    const under = owner && level && ((): unknown => Reflect.get(owner, level.relation).call(owner));
    const placement = {
      key,
      under,
      parameters,
      isSingular: level?.isSingular ?? false,
      declared: Object.keys(docs.query ?? {}).flatMap((name) => [name, `${name}[]`]),
    };
    return Object.assign(new type(), { request, response, placement });
  };
  for (const level of parents)
    parent = (await (open(level.controller, level) as ResourceController<object>).record()) as BaseModel;
  const controller = open(route.controller, isOwn ? levels.at(-1) : undefined);
  const serializer = serializerOf(route, controller);
  const isResource = controller instanceof ResourceController && !docs.returns;
  const includes = isResource ? includesOf(parameters, controller) : [];
  const included = isResource ? includedPaths(controller, includes) : [];

  if (route.isWatch && controller instanceof ResourceController) {
    const query = controller.query();
    applyFilters(query, parameters, controller, ["include", ...controller.placement.declared]);
    const renderOne = async (model: BaseModel): Promise<Values | undefined> =>
      (await render([model], serializer, includes, included, controller.passthrough()))[0];
    const watcher = await query.watch();
    response.set(EVENT_STREAM_HEADERS);
    return changeEvents(watcher, renderOne, onError);
  }
  const result: unknown = await Reflect.get(controller, action).call(controller);
  if (response.headersSent) return;
  const status =
    docs.status ??
    (response.statusCode !== 200 ? response.statusCode : result === undefined ? 204 : action === "create" ? 201 : 200);
  if (result === undefined) return void response.status(status).end();
  const page = isPlainObject(result) && Array.isArray(result.data) && "per_page" in result ? result : undefined;
  const items = listOf(page?.data ?? result);
  if (result === null) return void response.status(status).json({ data: null });
  if (!items.every((item) => item instanceof BaseModel) && typeof docs.returns !== "object")
    return void response.status(status).json(result);
  const passthrough = controller.passthrough();
  const data =
    items[0] instanceof BaseModel
      ? await render(items as BaseModel[], serializer, includes, included, passthrough)
      : serialize(items as never[], serializer as string, passthrough);
  response.status(status).json({ ...page, data: page || Array.isArray(result) ? data : data[0] });
}

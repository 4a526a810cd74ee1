import { STATUS_CODES } from "node:http";
import { infoOf, isHidden } from "../model/classes.js";
import type { ModelMeta } from "../model/meta.js";
import type { Attribute } from "../query/table-metadata.js";
import { relationOf } from "../relations/discovery.js";
import { mapValues, type Values } from "../schema/data.js";
import { camelCase } from "../schema/naming.js";
import { Raw } from "../schema/raw.js";
import { Components } from "../serializers/components.js";
import { relatedInfo } from "../serializers/preload.js";
import { expand, inputSchema, type JsonSchema, orNull, outputSchema, ruleSetsOf } from "../serializers/shapes.js";
import type { ActionDocs } from "./controller.js";
import { docsOf, serializerOf } from "./dispatch.js";
import { exposed, type WritableField, writableFields } from "./fields.js";
import { FILTER_OPERATORS } from "./listing.js";
import { ResourceController } from "./resource-controller.js";
import type { Route } from "./router.js";

/** What the OpenAPI document says of the whole API. */
export interface ApiDocs extends Pick<ActionDocs, "headers" | "responses" | "security" | "description"> {
  title?: string;
  version?: string;
  servers?: readonly { url: string; description?: string }[];
  securitySchemes?: Readonly<Record<string, object>>;
}

type Resource = ResourceController<object>;

const PROBLEM = expand({
  type: "object",
  required: ["type", "title", "status", "detail"],
  properties: {
    type: "string",
    title: "string",
    status: "integer",
    detail: "string",
    errors: { type: "object", additionalProperties: "string[]" },
  },
});
const PAGES = {
  page: {
    current_page: "integer",
    per_page: "integer",
    from: ["integer", "null"],
    to: ["integer", "null"],
    has_more: "boolean",
    total: "integer",
    last_page: "integer",
  },
  cursor: { per_page: "integer", next_cursor: ["string", "null"], prev_cursor: ["string", "null"] },
};

function json(schema: JsonSchema, type = "application/json"): Values {
  return { [type]: { schema } };
}

function listingParameters(resource: Resource): NonNullable<ActionDocs["query"]> {
  const { meta, filters, sorts, pagination, perPage, maxPerPage } = resource;
  const operators = `Add an operator as filter[name][gte]. The operators are ${Object.keys(FILTER_OPERATORS).join(", ")}.`;
  const names = sorts.map((name) => exposed(meta, name).name);
  return {
    ...Object.fromEntries(filters.map((name) => [`filter[${exposed(meta, name).name}]`, { description: operators }])),
    ...(names.length > 0 && {
      sort: { description: `Any of ${names.join(", ")}, joined by commas. A leading - sorts downwards.` },
    }),
    per_page: { description: `At most ${maxPerPage}.`, schema: { type: "integer", minimum: 1, default: perPage } },
    [pagination]: { schema: pagination === "page" ? { type: "integer", minimum: 1 } : "string" },
  };
}

function fieldSchema(meta: ModelMeta, field: WritableField): JsonSchema {
  const { nested } = field;
  if (!nested) return { ...inputSchema(field), ...(meta.virtuals.includes(field) && { writeOnly: true }) };
  const data = bodySchema(nested.meta, nested.fields, true);
  const keys = nested.takesKeys ? nested.meta.key.map(outputSchema) : [];
  return nested.isSingle
    ? orNull(data)
    : { type: "array", items: keys.length === 1 ? { anyOf: [data, ...keys] } : data };
}

function bodySchema(meta: ModelMeta, fields: readonly WritableField[], isNew: boolean): JsonSchema {
  const attributes = fields.filter(
    (one) => meta.virtuals.includes(one) || (!isHidden(meta.info, one.name) && (isNew || !one.nested)),
  );
  const isRequired = (attribute: Attribute): boolean =>
    !attribute.makeDefault &&
    !(attribute.declaration?.options.default instanceof Raw) &&
    (Boolean(attribute.field.spec.notNull) || ruleSetsOf(attribute).some(({ required }) => required));
  return {
    type: "object",
    ...(isNew && { required: attributes.filter(isRequired).map(({ name }) => name) }),
    properties: Object.fromEntries(attributes.map((one) => [one.name, fieldSchema(meta, one)])),
  };
}

class Document {
  readonly components = new Components();
  private readonly ids = new Set<string>();

  constructor(private readonly api: ApiDocs) {}

  private resultSchema(route: Route, resource: Resource | undefined, docs: ActionDocs): JsonSchema | undefined {
    const { returns, many, paginate, nullable, serializerKey } = docs;
    const isStandard = resource && ["index", "show", "create", "update", "restore"].includes(route.action);
    const info =
      typeof returns === "function"
        ? infoOf(returns)
        : !returns && (isStandard || many || paginate || nullable || serializerKey)
          ? resource?.meta.info
          : undefined;
    if (!info && !returns) return undefined;
    let item = this.components.of(serializerOf(route, resource ?? new route.controller()), info);
    if (info && !returns && resource?.includes.length) {
      const included = resource.includes.map((name) => {
        const related = this.components.of("default", relatedInfo(info, name));
        return [name, relationOf(info, name).isSingle ? orNull(related) : { type: "array", items: related }];
      });
      item = { allOf: [item, { type: "object", properties: Object.fromEntries(included) }] };
    }
    const page =
      paginate || (isStandard && route.action === "index")
        ? mapValues(PAGES[resource?.pagination ?? "page"], expand)
        : undefined;
    const properties = {
      data: page || many ? { type: "array", items: item } : nullable ? orNull(item) : item,
      ...page,
    };
    return { type: "object", required: Object.keys(properties), properties };
  }

  private parameters(route: Route, resource: Resource | undefined, docs: ActionDocs): Values[] {
    const inPath = [...route.path.matchAll(/:(\w+)/g)].map(([, name = ""]) => {
      const level = route.levels.find(({ parameter }) => parameter === name);
      const [key, another] = level ? (new level.controller() as Resource).meta.key : [];
      return [
        name,
        { schema: key && !another ? outputSchema(key) : "string", ...docs.pathParams?.[name], required: true },
      ];
    });
    const query = {
      ...(resource && route.action === "index" && listingParameters(resource)),
      ...(resource &&
        route.isWatch &&
        Object.fromEntries(Object.entries(listingParameters(resource)).filter(([name]) => name.startsWith("filter")))),
      ...(resource?.includes.length && route.action !== "destroy"
        ? { include: { description: `Any of ${resource.includes.join(", ")}, joined by commas.` } }
        : {}),
      ...docs.query,
    };
    const groups = {
      path: Object.fromEntries(inPath),
      query,
      header: { ...(!docs.omitDefaultHeaders && this.api.headers), ...docs.headers },
    };
    return Object.entries(groups).flatMap(([place, group]) =>
      Object.entries(group as NonNullable<ActionDocs["query"]>).map(([name, { schema = "string", ...rest }]) => ({
        name,
        in: place,
        ...rest,
        schema: expand(schema),
      })),
    );
  }

  private responses(route: Route, resource: Resource | undefined, docs: ActionDocs): Values {
    const result = this.resultSchema(route, resource, docs);
    const status =
      docs.status ?? (resource && route.action === "destroy" ? 204 : route.action === "create" ? 201 : 200);
    const describe = (code: unknown, content?: Values): [unknown, Values] => [
      code,
      { description: STATUS_CODES[code as number] ?? "Any other error", ...(content && { content }) },
    ];
    const faults = docs.omitDefaultResponses
      ? []
      : [400, ...(route.path.includes(":") ? [404] : []), ...(route.method === "get" ? [] : [409, 422]), "default"];
    const given = Object.entries({ ...(!docs.omitDefaultResponses && this.api.responses), ...docs.responses });
    const all = Object.fromEntries([
      describe(
        status,
        status === 204 ? undefined : route.isWatch ? json({ type: "string" }, "text/event-stream") : json(result ?? {}),
      ),
      ...faults.map((code) =>
        describe(code, json({ $ref: "#/components/schemas/Problem" }, "application/problem+json")),
      ),
      ...given.map(([code, shape]) => describe(code, json(expand(shape)))),
    ]);
    return { ...all, [status]: { ...all[status], ...docs.defaultResponse } };
  }

  operation(route: Route): Values {
    const docs = docsOf(route);
    const controller = new route.controller();
    const resource = controller instanceof ResourceController ? (controller as Resource) : undefined;
    const {
      summary,
      description,
      deprecated,
      security,
      tags = [route.controller.name.replace(/Controller$/, "")],
    } = docs;
    const writes = resource && (route.action === "create" || route.action === "update");
    const body = docs.requestBody
      ? expand(docs.requestBody)
      : writes
        ? bodySchema(
            resource.meta,
            writableFields(resource.meta, resource.allow, resource.fields),
            route.action === "create",
          )
        : undefined;
    const stem = camelCase(`${route.method === "put" ? "replace" : route.action} ${route.path.replace(/:\w+/g, "")}`);
    let operationId = stem;
    for (let n = 2; this.ids.has(operationId); n++) operationId = `${stem}${n}`;
    this.ids.add(operationId);
    return {
      operationId,
      tags,
      summary,
      description,
      deprecated,
      security,
      parameters: this.parameters(route, resource, docs),
      requestBody: body && { required: true, content: json(body) },
      responses: this.responses(route, resource, docs),
    };
  }
}

export function openApiDocument(routes: readonly Route[], api: ApiDocs): Values {
  const document = new Document(api);
  const paths: Record<string, Values> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, "{$1}");
    paths[path] = { ...paths[path], [route.method]: document.operation(route) };
  }
  const { title = "API", version = "1.0.0", description, servers, security, securitySchemes } = api;
  const components = { schemas: { ...document.components.schemas, Problem: PROBLEM }, securitySchemes };
  // The round trip drops the keys that were left undefined.
  return JSON.parse(
    JSON.stringify({ openapi: "3.1.0", info: { title, version, description }, servers, security, paths, components }),
  );
}

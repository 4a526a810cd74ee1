import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { basename } from "node:path";
import { pipeline } from "node:stream/promises";
import { Migrator } from "../index.js";
import { publishAddress } from "./address.js";
import { type AnyClass, Catalog, infoOf } from "./catalog.js";
import { applyEdit } from "./edits.js";
import { failureOf, RequestError } from "./errors.js";
import { exportOf } from "./export.js";
import { checkOrigin, isToken, newToken, SECURITY_HEADERS } from "./guard.js";
import type { Edit, Overview, RowAddress, SchemaStatus, Statement, View } from "./protocol.js";
import { QueryLog } from "./query-log.js";
import { detailOf, pageOf } from "./rows.js";
import { findRow, queryOf } from "./views.js";

export interface StudioOptions {
  readonly models: readonly AnyClass[];
  /** The project's folder. */
  readonly root: string;
  readonly port: number;
  readonly readOnly: boolean;
  onNotice(text: string): void;
}

const MAX_BODY = 32 * 1024 * 1024;

const ASSETS = new Map([
  ["", ["index.html", "text/html"]],
  ["main.js", ["main.js", "text/javascript"]],
  ["style.css", ["style.css", "text/css"]],
  ["icon.svg", ["icon.svg", "image/svg+xml"]],
]);

function parsed(text: string): never {
  try {
    const value: unknown = JSON.parse(text);
    if (typeof value === "object" && value !== null) return value as never;
  } catch {
    // It is refused below.
  }
  throw new RequestError(400, "The request is not a JSON object.");
}

async function bodyOf(request: IncomingMessage): Promise<never> {
  if (request.headers["content-type"] !== "application/json") throw new RequestError(415, "Send application/json.");
  if (!(Number(request.headers["content-length"]) <= MAX_BODY))
    throw new RequestError(413, "A request needs a length, of 32 MB at most.");
  return parsed(Buffer.concat(await request.toArray()).toString());
}

function sendJson(response: ServerResponse, status: number, value: unknown): void {
  response.writeHead(status, { "Content-Type": "application/json; charset=utf-8" }).end(JSON.stringify(value ?? null));
}

/** What the page can ask for, by name. Each takes and gives JSON. */
function procedures(
  { models, root, readOnly }: StudioOptions,
  catalog: Catalog,
  log: QueryLog,
): Record<string, (input: never) => unknown> {
  return {
    overview: (): Overview => ({
      project: basename(root),
      readOnly,
      models: catalog.entries.map(infoOf),
    }),
    rows: (view: View) => pageOf(catalog, view),
    count: async (view: View) => (await queryOf(catalog, view)).query.count(),
    row: async (address: RowAddress) => detailOf(catalog, await findRow(catalog, address)),
    edit(edit: Edit) {
      if (readOnly) throw new RequestError(403, "The studio is read-only. Start it with --write to make changes.");
      return applyEdit(catalog, edit);
    },
    schema: async (): Promise<SchemaStatus> => ({
      migrations: await new Migrator().status(),
      drift: await new Migrator().check(models as never),
    }),
    queries: () => log.entries,
    clearQueries: () => void log.entries.splice(0),
  };
}

/** Serves the studio on the loopback address. */
export async function startStudio(options: StudioOptions): Promise<{ url: string; close(): Promise<void> }> {
  // An application's token only lets it report.
  const [token, reportToken] = [newToken(), newToken()];
  const [catalog, log] = [new Catalog(options.models), new QueryLog()];
  for (const name of catalog.ambiguous)
    options.onNotice(`Several models are named ${name}, so the studio leaves them out.`);
  const calls = new Map(Object.entries(procedures(options, catalog, log)).map(([name, call]) => [`api/${name}`, call]));

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<unknown> {
    checkOrigin(request, port);
    const { pathname, searchParams } = new URL(request.url ?? "", "http://studio");
    const [, given = "", ...rest] = pathname.split("/");
    const path = rest.join("/");
    if (request.method === "POST" && isToken(given, reportToken)) {
      for (const statement of (await bodyOf(request)) as Statement[]) log.add(statement);
      return sendJson(response, 200, null);
    }
    if (!isToken(given, token)) throw new RequestError(401, 'Open the link that "eloquent studio" has printed.');
    const call = calls.get(path);
    if (request.method === "POST" && call) return sendJson(response, 200, await call(await bodyOf(request)));
    if (request.method !== "GET") throw new RequestError(404, "There is no such page.");
    if (rest.length === 0) return response.writeHead(302, { Location: `/${token}/` }).end();
    if (path === "export.csv" || path === "export.json") {
      const format = path === "export.csv" ? "csv" : "json";
      const { name, lines } = await exportOf(catalog, parsed(searchParams.get("view") ?? ""), format);
      response.setHeader("Content-Type", format === "csv" ? "text/csv; charset=utf-8" : "application/json");
      response.setHeader("Content-Disposition", `attachment; filename="${name}"`);
      // An error breaks the download off, so that part of a file never passes for the whole.
      return pipeline(lines, response);
    }
    const [file, type] = ASSETS.get(path) ?? [];
    if (!file) throw new RequestError(404, "There is no such page.");
    // The bundle that holds this code is one folder below dist.
    const content = await readFile(new URL(`../studio/ui/${file}`, import.meta.url));
    return response.writeHead(200, { "Content-Type": `${type}; charset=utf-8` }).end(content);
  }

  const server = createServer((request, response) => {
    for (const [name, value] of Object.entries(SECURITY_HEADERS)) response.setHeader(name, value);
    answer(request, response).catch((error: unknown) => {
      if (!response.headersSent && !response.destroyed) sendJson(response, ...failureOf(error));
      else options.onNotice(`An export was broken off: ${failureOf(error)[1].message}`);
    });
  });
  await once(server.listen(options.port, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  let withdraw: (() => void) | undefined;
  try {
    withdraw = publishAddress(options.root, `http://127.0.0.1:${port}/${reportToken}`);
  } catch (error) {
    options.onNotice(`Applications cannot report their queries here: ${(error as Error).message}`);
  }
  return {
    url: `http://127.0.0.1:${port}/${token}/`,
    async close() {
      withdraw?.();
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
}

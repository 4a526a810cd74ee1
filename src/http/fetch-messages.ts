import { STATUS_CODES } from "node:http";
import { isPlainObject, type Values } from "../schema/data.js";

// Controllers are written against Express's request and response. For a web Request they get these, with the members of
// those that need no socket.

export class FetchRequest {
  readonly method: string;
  /** The path and the query string. */
  readonly url: string;
  readonly originalUrl: string;
  readonly path: string;
  readonly hostname: string;
  readonly protocol: string;
  readonly headers: Record<string, string | undefined>;
  readonly query: Values;
  params: Record<string, string> = {};
  body: unknown;

  constructor({ method, url, headers }: Request) {
    const { pathname, search, hostname, protocol } = new URL(url);
    this.method = method;
    this.url = this.originalUrl = pathname + search;
    this.path = pathname;
    this.hostname = hostname;
    this.protocol = protocol.slice(0, -1);
    this.headers = Object.assign(Object.create(null), Object.fromEntries(headers));
    this.query = process.getBuiltinModule("node:querystring").parse(search.slice(1));
  }

  get(name: string): string | undefined {
    return this.headers[name.toLowerCase()];
  }

  header(name: string): string | undefined {
    return this.get(name);
  }
}

type HeaderValue = string | number | readonly string[];

const SHORT_TYPES: Record<string, string> = {
  json: "application/json",
  html: "text/html",
  text: "text/plain",
  csv: "text/csv",
};

export class FetchResponse {
  statusCode = 200;
  headersSent = false;
  readonly locals: Values;
  private readonly headers = new Headers();
  private body: string | Uint8Array | null = null;

  constructor(context: unknown) {
    this.locals = { context };
  }

  status(code: number): this {
    this.statusCode = code;
    return this;
  }

  append(name: string, value: HeaderValue): this {
    for (const one of [value].flat()) this.headers.append(name, String(one));
    return this;
  }

  set(name: string | Record<string, HeaderValue>, value: HeaderValue = ""): this {
    for (const [key, given] of isPlainObject(name) ? Object.entries(name) : [[name, value] as const]) {
      this.headers.delete(key as string);
      this.append(key as string, given);
    }
    return this;
  }

  setHeader(name: string, value: HeaderValue): this {
    return this.set(name, value);
  }

  header(name: string, value: HeaderValue): this {
    return this.set(name, value);
  }

  get(name: string): string | undefined {
    return this.headers.get(name) ?? undefined;
  }

  type(type: string): this {
    return this.set("Content-Type", SHORT_TYPES[type] ?? type);
  }

  end(body: string | Uint8Array | null = null): this {
    this.body = body;
    this.headersSent = true;
    return this;
  }

  json(value: unknown): this {
    const text = JSON.stringify(value);
    return (this.get("Content-Type") ? this : this.type("json")).send(text);
  }

  send(body?: unknown): this {
    if (body === undefined || body === null) return this.end();
    if (body instanceof Uint8Array) return this.type(this.get("Content-Type") ?? "application/octet-stream").end(body);
    if (typeof body !== "string") return this.json(body);
    const type = this.get("Content-Type") ?? "text/html";
    return this.type(/charset=/i.test(type) ? type : `${type}; charset=utf-8`).end(body);
  }

  sendStatus(code: number): this {
    return this.status(code)
      .type("text")
      .send(STATUS_CODES[code] ?? String(code));
  }

  redirect(...args: [url: string] | [status: number, url: string]): void {
    const [status, url] = args.length === 1 ? [302, args[0]] : args;
    this.status(status).set("Location", url).end();
  }

  toWeb(stream: ReadableStream<Uint8Array> | undefined, isHead: boolean): Response {
    const { statusCode: status, headers } = this;
    const isEmpty = isHead || [204, 205, 304].includes(status);
    if (isEmpty) void stream?.cancel();
    return new Response(isEmpty ? null : (stream ?? (this.body as string | null)), { status, headers });
  }
}

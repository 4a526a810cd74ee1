import type * as OpenTelemetry from "@opentelemetry/api";
import { lazy } from "../builtins.js";
import { EloquentError } from "../errors.js";
import { optionalPackage } from "../peers.js";

// OpenTelemetry spans, by its conventions for database clients.

export interface TracedServer {
  readonly system: string;
  readonly host?: string;
  readonly port?: number;
  readonly database?: string;
}

/** Where every copy of the API keeps what an application has registered. */
const REGISTRY = Symbol.for("opentelemetry.js.api.1");

const api = lazy(() => optionalPackage<typeof OpenTelemetry>("@opentelemetry/api") ?? false);

/** A program without a tracer provider never loads the API. */
export function isTracing(): boolean {
  return (globalThis as { [REGISTRY]?: { trace?: unknown } })[REGISTRY]?.trace !== undefined && api() !== false;
}

const NAME_OR_LITERAL = String.raw`\x60[^\x60]*\x60|\$\d+|[\p{L}_][\p{L}\d_$]*|--[^\n]*|/\*[\s\S]*?\*/|\d[\w.]*`;
const TOKENS = {
  standard: new RegExp(
    String.raw`\b[eE]'(?:[^'\\]|\\.|'')*'|'(?:[^']|'')*'|(\$\w*\$)[\s\S]*?\1|"[^"]*"|${NAME_OR_LITERAL}`,
    "gu",
  ),
  // Here a text may be in double quotes too.
  mysql: new RegExp(String.raw`'(?:[^'\\]|\\.|'')*'|"(?:[^"\\]|\\.|"")*"|${NAME_OR_LITERAL}`, "gu"),
};

/** Raw SQL may have values written into it, so only names and placeholders stay. */
function withoutLiterals(sql: string, system: string): string {
  const isName = system === "mysql" ? /^(`|[\p{L}_][^']*$)/u : /^([`"]|\$\d+$|[\p{L}_][^']*$)/u;
  return sql.replace(system === "mysql" ? TOKENS.mysql : TOKENS.standard, (token) =>
    isName.test(token) ? token : "?",
  );
}

/** `table` is unknown for raw SQL. */
export function inSpan<T>(
  server: TracedServer,
  sql: string,
  table: string | undefined,
  run: () => Promise<T>,
): Promise<T> {
  const { trace, SpanKind, SpanStatusCode } = api() as typeof OpenTelemetry;
  const { system, host, port, database } = server;
  const isDocuments = system === "mongodb";
  const text = isDocuments ? undefined : withoutLiterals(sql, system);
  const operation = isDocuments
    ? sql.split(".").at(-1)
    : /^WITH/.test(sql) && table
      ? "SELECT"
      : /[a-z]+/i.exec(text ?? "")?.[0].toUpperCase();
  const attributes = {
    "db.system.name": system,
    "db.namespace": database,
    "db.collection.name": table,
    "db.operation.name": operation,
    "db.query.text": text,
    "server.address": host,
    "server.port": port,
  };
  const name = [operation, table].filter(Boolean).join(" ") || system;
  return trace.getTracer("eloquent-ts").startActiveSpan(name, { kind: SpanKind.CLIENT, attributes }, async (span) => {
    try {
      return await run();
    } catch (error) {
      // Not its message, which may quote a value of raw SQL.
      const { code } = ((error as Error | undefined)?.cause ?? {}) as { code?: unknown };
      span.setAttributes({
        "error.type": error instanceof EloquentError ? error.code : "_OTHER",
        "db.response.status_code": code === undefined ? undefined : String(code),
      });
      span.setStatus({ code: SpanStatusCode.ERROR });
      throw error;
    } finally {
      span.end();
    }
  });
}

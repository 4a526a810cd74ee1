import {
  blamingInput,
  ConnectionError,
  EloquentError,
  ForeignKeyViolationError,
  messageOf,
  QueryError,
  UniqueViolationError,
} from "../errors.js";
import type { Values } from "../schema/data.js";
import type { Table } from "./ast.js";
import { limitPassed } from "./limits.js";

/** A client's error, sorted into the kinds that callers tell apart. "value" is one that the column cannot hold. */
export type Failure =
  | { readonly kind: "unique"; readonly constraint?: string; readonly columns?: readonly string[] }
  | { readonly kind: "foreignKey"; readonly constraint?: string }
  | { readonly kind: "connection" | "readOnly" | "retryable" | "timeout" | "transactionLimit" | "value" | "other" };

export interface FailureContext {
  /** The connection, for messages: its name and its address without credentials. */
  readonly where: string;
  readonly table?: Table;
  /** Bound values and passwords, which must not appear in the error. */
  readonly secrets: readonly unknown[];
  /** The statement was a write that commits by itself. */
  readonly mayHaveWritten?: boolean;
}

const HINTS: readonly [sign: RegExp, hint: string][] = [
  [
    /no such (table|column)|(relation|column) .* does not exist|doesn't exist|Unknown column/,
    ' Run "eloquent make:migration" and "eloquent migrate" if a model has changed. If a bundler renames classes, name tables and keys yourself.',
  ],
  [/near "EXPRESSION"/, " Before PostgreSQL 17, a generated column has to be dropped and added again."],
  [/eloquent_\w*check/, " An unsigned column would go below zero, or an enum would leave its values."],
];

const CONNECTION_HINTS: readonly [sign: RegExp, hint: string][] = [
  [
    /self.signed certificate|unable to (verify|get).* certificate/,
    "Give the provider's certificate as tls: { ca }, or in the url as sslrootcert=file. To encrypt without verifying, set tls: { rejectUnauthorized: false }, or sslmode=no-verify.",
  ],
  [/\$\{\w+\}/, "The url holds a variable that is not set."],
];

const TRANSACTION_LIMIT = "TRANSACTION_LIMIT";

export function isTooLongForTransaction(error: unknown): boolean {
  return error instanceof QueryError && error.code === TRANSACTION_LIMIT;
}

const SAFE_PROPERTIES = ["name", "code", "codeName", "errno", "sqlState", "constraint", "table", "column", "syscall"];

function redact(message: string, secrets: readonly unknown[]): string {
  const texts = secrets
    .flat()
    .filter((secret) => typeof secret === "string" || typeof secret === "number" || typeof secret === "bigint")
    .map(String);
  // Servers quote the values that they cite, and cut long ones short.
  let result = message.replace(/'([^']+)'|"([^"]+)"/g, (quoted, single?: string, double?: string) => {
    const cited = (single ?? double ?? "").replace(/\.\.\.$/, "");
    return texts.some((text) => text === cited || (cited.length >= 32 && text.startsWith(cited))) ? "[value]" : quoted;
  });
  for (const text of texts) if (text.length >= 6 && result.includes(text)) result = result.replaceAll(text, "[value]");
  return result;
}

/** Makes one of our errors from a client's. The original holds SQL text and row values, so only a clean copy is kept. */
export function toError(
  error: unknown,
  failure: Failure,
  { where, table, secrets, mayHaveWritten }: FailureContext,
): EloquentError {
  if (error instanceof EloquentError) return error;
  const subject = table?.label ?? table?.name ?? "row";
  const details = (error ?? {}) as Values;
  const message =
    failure.kind === "unique" ? "duplicate key" : redact(messageOf(error) || String(details.code), secrets);
  const cause = new Error(message);
  for (const key of SAFE_PROPERTIES) if (details[key] !== undefined) Object.assign(cause, { [key]: details[key] });
  const what = subject === "row" ? "A statement" : `A query for ${subject}`;
  const limit = limitPassed(message);
  if (limit)
    return blamingInput(new QueryError(`${what} is too large for ${where}. ${limit}`, { cause }), { part: "size" });
  switch (failure.kind) {
    case "unique":
      return new UniqueViolationError(
        subject,
        table?.uniqueColumns?.(failure.constraint ?? "") ?? failure.columns ?? [],
        failure.constraint,
        { cause },
      );
    case "foreignKey":
      return new ForeignKeyViolationError(subject === "row" ? "the row" : subject, failure.constraint, { cause });
    case "connection": {
      const advice = mayHaveWritten
        ? "It is unknown whether the write took effect."
        : (CONNECTION_HINTS.find(([sign]) => sign.test(`${message} ${where}`))?.[1] ??
          "Check that the server is running and the settings are right.");
      return new ConnectionError(`Cannot use ${where}: ${message}. ${advice}`, {
        cause,
        outcomeUnknown: mayHaveWritten,
      });
    }
    case "timeout":
      return new QueryError(
        `A statement on ${where} ran past its queryTimeout or timeout(), or was stopped by the server.`,
        { cause, code: "QUERY_TIMEOUT" },
      );
    case "transactionLimit":
      return new QueryError(
        `A transaction on ${where} lasted longer or grew larger than the server allows. Split it.`,
        {
          cause,
          code: TRANSACTION_LIMIT,
        },
      );
    default: {
      const hint = HINTS.find(([sign]) => sign.test(message))?.[1] ?? "";
      const failed = new QueryError(`${what} failed on ${where}: ${message}.${hint}`, {
        cause,
        retryable: failure.kind === "retryable",
      });
      return failure.kind === "value" ? blamingInput(failed, { part: "value" }) : failed;
    }
  }
}

/** The error for a COMMIT that was sent and never answered. */
export function unknownCommit(where: string, cause: unknown): ConnectionError {
  return new ConnectionError(
    `No answer came from ${where} to COMMIT, so it is unknown whether the transaction was committed. Look before you run it again.`,
    { cause, outcomeUnknown: true },
  );
}

/** A URL's address for messages, and its password for redaction. It copes with URLs that list several hosts. */
export function splitUrl(url: string): { address: string; secrets: string[] } {
  const [, scheme = "", credentials = "", rest = ""] = /^([a-z+]+:\/\/)(?:(.*)@)?([^?]*)/is.exec(url) ?? [];
  const password = credentials.includes(":") ? credentials.slice(credentials.indexOf(":") + 1) : "";
  return { address: scheme + rest, secrets: password ? [url, password] : [] };
}

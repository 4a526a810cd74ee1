import {
  CancelledError,
  EloquentError,
  InvalidQueryError,
  ModelNotFoundError,
  StaleModelError,
  TransactionError,
  UniqueViolationError,
  ValidationError,
} from "../index.js";
import type { Failure } from "./protocol.js";

/** A request that the studio itself will not carry out. */
export class RequestError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly details: Omit<Failure, "message"> = {},
  ) {
    super(message);
  }
}

export const changedMeanwhile = (): RequestError =>
  new RequestError(409, "Someone else has changed this row since you opened it, so nothing was written.", {
    code: "STALE",
  });

/** The write stands, so the page must not invite a second try. */
export function failedOnceStored(error: unknown): RequestError {
  const cause = error instanceof TransactionError ? (error.cause ?? error) : error;
  return new RequestError(500, `It was stored, and then a hook failed: ${failureOf(cause)[1].message}`, {
    code: "STORED",
  });
}

/** Whoever has the link owns the project, so they get every error's own message. */
export function failureOf(error: unknown): [status: number, Failure] {
  if (error instanceof StaleModelError) return failureOf(changedMeanwhile());
  if (error instanceof RequestError) return [error.status, { message: error.message, ...error.details }];
  const message = error instanceof Error ? error.message : String(error);
  if (error instanceof ValidationError) return [422, { message, errors: error.errors }];
  if (error instanceof UniqueViolationError)
    return [
      409,
      { message, errors: Object.fromEntries(error.columns.map((name) => [name, ["Another row has this value."]])) },
    ];
  if (error instanceof CancelledError) return [409, { message }];
  const status = error instanceof ModelNotFoundError ? 404 : error instanceof InvalidQueryError ? 400 : 500;
  return [status, { message, code: error instanceof EloquentError ? error.code : undefined }];
}

import { STATUS_CODES } from "node:http";
import {
  CancelledError,
  ConnectionError,
  EloquentError,
  ForeignKeyViolationError,
  type InputFault,
  inputFaultOf,
  MassAssignmentError,
  ModelNotFoundError,
  StaleModelError,
  UniqueViolationError,
  ValidationError,
} from "../errors.js";

type FieldErrors = Readonly<Record<string, string[]>>;

/** Ends a request with a status. The message goes to the client. */
export class HttpError extends EloquentError {
  constructor(
    readonly status: number,
    message: string = STATUS_CODES[status] ?? "Error",
    readonly errors?: FieldErrors,
  ) {
    super("HTTP", message);
  }
}

/** The body of an error response, as in RFC 9457. */
export interface Problem {
  type: "about:blank";
  title: string;
  status: number;
  detail: string;
  errors?: FieldErrors;
}

/** Our own messages name columns and tables, so the client is told only which part was wrong. */
function faultError({ part, isField }: InputFault): HttpError {
  if (isField) return new HttpError(422, "Some values are not valid.", { [part]: [`${part} has the wrong type`] });
  if (part === "size") return new HttpError(422, "A value is too large.");
  return part === "value"
    ? new HttpError(422, "Some values are not valid.")
    : new HttpError(400, `The request has a ${part} that is not valid.`);
}

function httpErrorOf(error: unknown): HttpError {
  if (error instanceof HttpError) return error;
  if (error instanceof ValidationError) return new HttpError(422, "Some values are not valid.", error.errors);
  if (error instanceof MassAssignmentError)
    return new HttpError(422, "Some values are not valid.", { [error.key]: [`${error.key} cannot be set`] });
  if (error instanceof ModelNotFoundError) return new HttpError(404, `No such ${error.model} was found.`);
  if (error instanceof UniqueViolationError)
    return new HttpError(
      409,
      "Another record has the same values.",
      Object.fromEntries(error.columns.map((name) => [name, [`${name} is taken`]])),
    );
  if (error instanceof ForeignKeyViolationError)
    return new HttpError(409, "The record points at one that does not exist, or others still point at it.");
  if (error instanceof StaleModelError) return new HttpError(409, "The record has changed since it was read.");
  if (error instanceof CancelledError) return new HttpError(409, "The change was refused.");
  if (error instanceof ConnectionError) return new HttpError(503, "The service cannot be reached at the moment.");
  const fault = inputFaultOf(error);
  if (fault) return faultError(fault);
  // Express and its body parser mark the client's faults with a status. Their messages can quote the request.
  const { status, type, expose } = (error ?? {}) as { status?: unknown; type?: unknown; expose?: unknown };
  const isClients =
    typeof status === "number" &&
    status >= 400 &&
    status < 500 &&
    (typeof type === "string" || expose === true || error instanceof URIError);
  return isClients
    ? new HttpError(status, type === "entity.parse.failed" ? "The body is not valid JSON." : undefined)
    : new HttpError(500, "Something went wrong.");
}

/** What to tell a client of any error. It never holds SQL, a stack, or the text of an unexpected error. */
export function toProblem(error: unknown): Problem {
  const { status, message, errors } = httpErrorOf(error);
  return {
    type: "about:blank",
    title: STATUS_CODES[status] ?? "Error",
    status,
    detail: message,
    ...(errors && { errors }),
  };
}

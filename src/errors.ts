const OWN_FRAMES = 30;

/** The base of every error that this package throws. `code` is stable; messages are not. */
export class EloquentError extends Error {
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    const limit = Error.stackTraceLimit;
    // By default the stack ends after 10 frames, before it reaches the caller's own line.
    Reflect.set(Error, "stackTraceLimit", limit && limit + OWN_FRAMES);
    super(message, options);
    Reflect.set(Error, "stackTraceLimit", limit);
    this.code = code;
    this.name = new.target.name;
  }
}

/** The configuration, a model's declaration or an installed package is not usable. */
export class ConfigurationError extends EloquentError {
  constructor(message: string, options?: ErrorOptions) {
    super("CONFIGURATION", message, options);
  }
}

/** A call was given something it cannot use: an unknown column, operator or relation. Nothing was sent. */
export class InvalidQueryError extends EloquentError {
  constructor(message: string) {
    super("INVALID_QUERY", message);
  }
}

/** Values broke a rule or do not fit their columns. Nothing was written. */
export class ValidationError extends EloquentError {
  /** The messages for each field. */
  readonly errors: Readonly<Record<string, string[]>>;

  constructor(model: string, errors: Record<string, string[]>) {
    super("VALIDATION", `Invalid ${model}: ${Object.values(errors).flat().join("; ")}.`);
    this.errors = errors;
  }
}

/** `create` or `fill` was given a key that is unknown, guarded or not fillable. */
export class MassAssignmentError extends EloquentError {
  readonly key: string;

  constructor(key: string, message: string) {
    super("MASS_ASSIGNMENT", message);
    this.key = key;
  }
}

/** A row that had to exist does not. */
export class ModelNotFoundError extends EloquentError {
  readonly model: string;

  constructor(model: string, message = `No ${model} matches the query.`) {
    super("MODEL_NOT_FOUND", message);
    this.model = model;
  }
}

/** `sole()` matched more than one row. */
export class MultipleRecordsError extends EloquentError {
  constructor(model: string) {
    super("MULTIPLE_RECORDS", `More than one ${model} matches the query, and sole() needs exactly one.`);
  }
}

/** The row's version changed after the model was read. */
export class StaleModelError extends EloquentError {
  constructor(model: string) {
    super("STALE_MODEL", `This ${model} was changed or deleted after it was read. Call refresh(), then try again.`);
  }
}

/** Strict mode caught a relation being loaded for one model of a list. */
export class LazyLoadingError extends EloquentError {
  constructor(model: string, relation: string) {
    super("LAZY_LOADING", `${model}.${relation}() was loaded lazily in a list. Add .with("${relation}") to the query.`);
  }
}

/** A before-hook returned `false` in a call that has to return the written model. */
export class CancelledError extends EloquentError {
  constructor(model: string) {
    super("CANCELLED", `A hook of ${model} returned false, so nothing was written.`);
  }
}

/** The database refused a statement. `cause` is the driver's error, with the values taken out. */
export class QueryError extends EloquentError {
  /** True for deadlocks and serialization failures, where running the transaction again can succeed. */
  readonly retryable: boolean;

  constructor(message: string, options: ErrorOptions & { code?: string; retryable?: boolean } = {}) {
    super(options.code ?? "QUERY", message, options);
    this.retryable = options.retryable ?? false;
  }
}

/** A write would have repeated a unique value. */
export class UniqueViolationError extends QueryError {
  /** The columns of the index, where they are known. */
  readonly columns: readonly string[];
  readonly constraint: string | undefined;

  constructor(subject: string, columns: readonly string[], constraint?: string, options?: ErrorOptions) {
    const what = columns.length > 0 ? columns.join(" and ") : `values for ${constraint ?? "a unique index"}`;
    super(`Another ${subject} already has the same ${what}. Use another value, or upsert().`, {
      ...options,
      code: "UNIQUE_VIOLATION",
    });
    this.columns = columns;
    this.constraint = constraint;
  }
}

/** A write would have left a row pointing at one that does not exist. */
export class ForeignKeyViolationError extends QueryError {
  readonly constraint: string | undefined;

  constructor(subject: string, constraint?: string, options?: ErrorOptions) {
    super(
      `Writing or deleting ${subject} breaks ${constraint ? `the foreign key ${constraint}` : "a foreign key"}. ` +
        "Create the row that it points at first, or delete the rows that point at it first.",
      { ...options, code: "FOREIGN_KEY_VIOLATION" },
    );
    this.constraint = constraint;
  }
}

/** A query's `signal` aborted it. `cause` is the signal's reason. */
export class AbortError extends QueryError {
  constructor(message: string, options?: ErrorOptions) {
    super(message, { ...options, code: "QUERY_ABORTED" });
  }
}

/** The server could not be reached, went away, or no connection came free in time. */
export class ConnectionError extends EloquentError {
  /** True when a COMMIT or a lone write was sent and no answer came. Look whether it is stored before you repeat it. */
  readonly outcomeUnknown: boolean;

  constructor(message: string, options: ErrorOptions & { outcomeUnknown?: boolean } = {}) {
    super("CONNECTION", message, options);
    this.outcomeUnknown = options.outcomeUnknown ?? false;
  }
}

/** A transaction has ended or can no longer commit, or a lock was not granted. */
export class TransactionError extends EloquentError {
  constructor(message: string, options?: ErrorOptions) {
    super("TRANSACTION", message, options);
  }
}

/** The engine cannot do what was asked. */
export class UnsupportedError extends EloquentError {
  constructor(message: string) {
    super("UNSUPPORTED", message);
  }
}

/** A stored value cannot be read as its declared type without changing it. */
export class DataError extends EloquentError {
  constructor(message: string, options?: ErrorOptions) {
    super("DATA", message, options);
  }
}

/** A migration cannot be written, applied or undone. */
export class MigrationError extends EloquentError {
  constructor(message: string, options?: ErrorOptions) {
    super("MIGRATION", message, options);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** What in a request was at fault, by error. A programmer's mistake has no entry. */
const inputFaults = new WeakMap<object, InputFault>();

/** @internal `part` is the kind of argument, such as a cursor, or with `isField` the name of an attribute. */
export interface InputFault {
  readonly part: string;
  readonly isField?: boolean;
}

/** @internal Marks an error as the fault of a value that may have come from a request. */
export function blamingInput<E extends object>(error: E, fault: InputFault): E {
  inputFaults.set(error, fault);
  return error;
}

/** @internal */
export function badInput(part: string, message: string): InvalidQueryError {
  return blamingInput(new InvalidQueryError(message), { part });
}

/** @internal */
export function inputFaultOf(error: unknown): InputFault | undefined {
  return inputFaults.get(error as object);
}

/** @internal */
export function warn(message: string): void {
  process.emitWarning(message, "EloquentWarning");
}

export function isTimeout(error: unknown): boolean {
  return error instanceof QueryError && error.code === "QUERY_TIMEOUT";
}

/** Whether the same statement may succeed if it is sent again later. */
export function isTransient(error: unknown): boolean {
  return error instanceof ConnectionError || isTimeout(error) || (error instanceof QueryError && error.retryable);
}

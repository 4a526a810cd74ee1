// What the server, the page and a reporting application send each other.

/** Which input fits a value. `other` is shown, and cannot be edited. */
export type Kind =
  | "text"
  | "longText"
  | "enum"
  | "integer"
  | "bigint"
  | "number"
  | "decimal"
  | "boolean"
  | "date"
  | "time"
  | "instant"
  | "json"
  | "binary"
  | "id"
  | "other";

export const NUMBER_KINDS: readonly Kind[] = ["integer", "bigint", "number", "decimal"];
export const TEXT_KINDS: readonly Kind[] = ["text", "longText", "enum"];

export interface FieldInfo {
  readonly name: string;
  readonly type: string;
  readonly kind: Kind;
  readonly values?: readonly string[];
  readonly nullable: boolean;
  readonly key: boolean;
  /** Hidden or encrypted. Its value never leaves the server. */
  readonly masked: boolean;
  readonly encrypted?: boolean;
  /** A mutator changes what is typed. */
  readonly mutated?: boolean;
  readonly virtual: boolean;
  readonly editable: boolean;
}

export interface RelationInfo {
  readonly name: string;
  readonly kind: string;
  /** Null for a `morphTo`. */
  readonly model: string | null;
}

export interface ModelInfo {
  readonly name: string;
  readonly table: string;
  readonly connection: string;
  readonly fields: readonly FieldInfo[];
  readonly relations: readonly RelationInfo[];
  /** Its global scopes, besides soft deletes. */
  readonly scopes: readonly string[];
  readonly softDeletes: boolean;
  readonly readOnly: boolean;
}

/** The fields whose values may be shown. */
export function shownFieldsOf({ fields }: ModelInfo): FieldInfo[] {
  return fields.filter(({ masked, virtual }) => !masked && !virtual);
}

export interface Overview {
  readonly project: string;
  readonly readOnly: boolean;
  readonly models: readonly ModelInfo[];
}

/** Values travel as text, which keeps them exact. */
export type Cell = string | null;

export const OPERATORS = ["=", "!=", "<", "<=", ">", ">=", "contains", "is null", "is not null"] as const;
export type Filter = readonly [field: string, operator: (typeof OPERATORS)[number], value: string];

/** A list of rows. With `via`, they are a relation of the row of `model` that has that key. */
export interface View {
  readonly model: string;
  readonly via?: { readonly key: readonly string[]; readonly relation: string };
  readonly search?: string;
  readonly filters?: readonly Filter[];
  /** A field, with a minus before it for descending. */
  readonly sort?: string;
  readonly trashed?: "with" | "only";
  readonly unscoped?: boolean;
  readonly cursor?: string;
}

export interface Row {
  /** Its own class, which may be a child of the list's. */
  readonly model: string;
  /** Null for a model without a primary key. A masked part is encrypted. */
  readonly key: readonly string[] | null;
  /** A masked field is absent. */
  readonly cells: Readonly<Record<string, Cell>>;
  readonly trashed: boolean;
}

export interface RowPage {
  /** With the fields that a model without a schema has been seen to have. */
  readonly model: ModelInfo;
  readonly rows: readonly Row[];
  readonly next: string | null;
  readonly previous: string | null;
  readonly code: string;
}

export interface RowAddress {
  readonly model: string;
  readonly key: readonly string[];
  readonly unscoped?: boolean;
}

export interface RowDetail extends Row {
  /** Changes whenever any of its values does. */
  readonly version: string;
}

export type Edit =
  | { readonly action: "create"; readonly view: View; readonly values: Record<string, Cell> }
  | {
      readonly action: "update";
      readonly row: RowAddress;
      readonly version: string;
      readonly values: Record<string, Cell>;
    }
  | { readonly action: "delete" | "restore" | "forceDelete"; readonly row: RowAddress; readonly version: string }
  | { readonly action: "attach" | "detach"; readonly view: View; readonly row: RowAddress };

export interface Failure {
  readonly message: string;
  readonly code?: string;
  /** Messages by field. */
  readonly errors?: Readonly<Record<string, readonly string[]>>;
}

export interface SchemaStatus {
  readonly migrations: readonly { name: string; connection: string; state: string }[];
  readonly drift: readonly { connection: string; problem: string }[];
}

export interface Statement {
  readonly process: number;
  /** When it ended, in milliseconds since 1970. */
  readonly at: number;
  readonly connection: string;
  readonly sql: string;
  readonly duration: number;
  readonly caller?: string;
  /** The model that it reads. Absent for writes and raw SQL. */
  readonly model?: string;
  readonly relation?: { readonly model: string; readonly name: string };
  /** True for a statement that one call sends more than once, as when the cache reads the schema. That is no loop of the caller's. */
  readonly isResent?: boolean;
  readonly cache?: "hit" | "miss";
  readonly plan?: readonly string[];
  readonly bindings?: readonly string[];
  /** The code of its error. */
  readonly error?: string;
}

/** A statement with its repeats. `duration` is their sum. */
export interface LogEntry extends Statement {
  readonly id: number;
  readonly count: number;
  /** For an N+1, the call that mends it. */
  readonly fix?: string;
}

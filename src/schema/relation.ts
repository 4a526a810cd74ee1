import { ConfigurationError } from "../errors.js";

const KINDS = [
  "hasOne",
  "hasMany",
  "belongsTo",
  "belongsToMany",
  "morphOne",
  "morphMany",
  "morphTo",
  "morphToMany",
  "morphedByMany",
] as const;

/** The kinds of relation that a schema can declare. Through-relations are written as methods. */
export type RelationKind = (typeof KINDS)[number];

/** The options of `relation()`. Keys that are left out follow Laravel's conventions. */
export interface RelationOptions {
  foreignKey?: string;
  /** The column of this model that the other side points at. */
  localKey?: string;
  /** For `belongsTo`: the column of the other model that this one points at. */
  ownerKey?: string;
  pivotTable?: string;
  /** The pivot column that holds this model's key. */
  pivotLocalKey?: string;
  /** The pivot column that holds the other model's key. */
  pivotForeignKey?: string;
  /** The prefix of the `_type` and `_id` columns. */
  morphName?: string;
  /** Deletes the related models along with this one. */
  dependent?: "destroy";
}

const OPTIONS: readonly string[] = [
  "foreignKey",
  "localKey",
  "ownerKey",
  "pivotTable",
  "pivotLocalKey",
  "pivotForeignKey",
  "morphName",
  "dependent",
];

/** A relation in a model's schema. Make it with `relation()`. */
export class RelationDeclaration<Kind extends RelationKind = RelationKind, Target = unknown, ForeignKey = unknown> {
  /** Carries the foreign key's name; never set. */
  declare readonly "~foreignKey"?: ForeignKey;

  constructor(
    readonly relation: Kind,
    readonly target: Target,
    readonly options: RelationOptions,
  ) {}
}

/**
 * Declares a relation, and gives the model a method of the same name. Name the other model by its class name
 * (it must be registered), or as `() => Post`, which also types the method.
 */
export function relation<Kind extends RelationKind, const Target, ForeignKey extends string = never>(
  kind: Kind,
  target: Target,
  options: RelationOptions & { foreignKey?: ForeignKey } = {},
): NoInfer<RelationDeclaration<Kind, Target, ForeignKey>> {
  const refuse = (problem: string): never => {
    throw new ConfigurationError(`relation(${JSON.stringify(kind)}): ${problem}.`);
  };
  if (!KINDS.includes(kind)) refuse(`there is no such kind. The kinds are ${KINDS.join(", ")}`);
  if (typeof target !== "string" && typeof target !== "function")
    refuse('name the other model as "Post" or () => Post');
  const unknown = Object.keys(options).find((key) => !OPTIONS.includes(key));
  if (unknown) refuse(`there is no option "${unknown}". The options are ${OPTIONS.join(", ")}`);
  if (kind.startsWith("morph") && kind !== "morphTo" && !options.morphName) refuse("it needs a morphName");
  return new RelationDeclaration<Kind, Target, ForeignKey>(kind, target, options);
}

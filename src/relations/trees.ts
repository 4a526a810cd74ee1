import type { ModelMeta } from "../model/meta.js";
import type { Comparator, Direction, LikeOperator, Scalar } from "../query/types.js";
import type { RelationState } from "./definition.js";
import { ensureForeignKey, matchNamingStyle, referencedKey } from "./keys.js";
import { relationState } from "./relation.js";
import { HasManyThrough } from "./through.js";

/** Inside a class, the type checker cannot tell `this`'s columns from its other members. These forms serve there. */
export interface TreeFilters<M> {
  /** Keeps the models that match. */
  where(
    column: keyof M & string,
    ...value: [value: Scalar] | [operator: Comparator | LikeOperator, value: Scalar]
  ): this;
  /** Keeps the models whose column is null. */
  whereNull(column: keyof M & string): this;
  /** The opposite of `whereNull`. */
  whereNotNull(column: keyof M & string): this;
  /** Sorts the models by a column. */
  orderBy(column: keyof M & string, direction?: Direction): this;
  /** Sorts from the highest down. */
  orderByDesc(column: keyof M & string): this;
}

/** What `descendants` and `ancestors` give. */
export type Tree<M> = HasManyThrough<M> & TreeFilters<M>;

/** The rows below or above one in a table whose rows point at their parents. Its path starts at the owner's own row. */
export function treeRelation(
  kind: "descendants" | "ancestors",
  model: ModelMeta,
  parentKey: string | undefined,
  localKey: string | undefined,
): RelationState {
  // Under inheritance, a tree holds rows of every class.
  const root = model.related(model.info.root);
  const key = referencedKey(root, localKey);
  const [related, column] = ensureForeignKey(root, parentKey ?? matchNamingStyle(root, "parent_id"), key);
  const owner = related.related(model.info);
  const [exit, relatedKey] = kind === "descendants" ? [key.field, column.field] : [column.field, key.field];
  const alias = `${related.table.name.slice(0, 40)}_tree`;
  return relationState(
    {
      kind,
      isSingle: false,
      owner,
      related,
      path: {
        ownerKey: key,
        steps: [{ source: related, alias, entry: key.field, exit, where: undefined, node: key.field }],
        relatedKey,
      },
      implied: { kind: "foreignKey", child: related, column, parent: related, references: key },
    },
    HasManyThrough,
  );
}

import { type BelongsTo, type BelongsToMany, column, type Infer, Model, mixin, type Query } from "eloquent-ts";
import { Tag } from "./Tag.js";
import { User } from "./User.js";

export class Post extends Model {
  static schema = {
    id: column("increments", { primary: true }),
    user_id: column("int", { notNull: true }),
    title: column("string", 255, { notNull: true }),
    body: column("text"),
    status: column("enum", { values: ["draft", "live"], notNull: true, default: "draft" }),
    timestamps: column("timestamps"),
    softDeletes: mixin("SoftDeletes"),
  };

  static touches = ["author"];

  /** For `eloquent model:prune`: what has been in the trash for 30 days. */
  static prunable(): Query<Post> {
    return Post.where("deleted_at", "<", new Date(Date.now() - 30 * 86_400_000));
  }

  static scopeLive(query: Query<Post>): void {
    query.where("status", "live");
  }

  author(): BelongsTo<User> {
    return this.belongsTo(User, "user_id");
  }

  tags(): BelongsToMany<Tag> {
    return this.belongsToMany(Tag);
  }
}
export interface Post extends Infer<typeof Post.schema> {}

import { column, type HasMany, type Infer, Model, mixin, validate } from "eloquent-ts";
import { Post } from "./Post.js";

export class User extends Model {
  static hidden = ["password"];
  static schema = {
    id: column("increments", { primary: true }),
    name: column("string", 255, { notNull: true }),
    email: validate(column("string", 255, { notNull: true }), { email: true }),
    password: column("string"),
    timestamps: column("timestamps"),
    softDeletes: mixin("SoftDeletes"),
  };
  // The address of a deleted account can be used again.
  static database = { indexes: [{ type: "unique", columns: ["email"], where: { deleted_at: null } }] };

  posts(): HasMany<Post> {
    return this.hasMany(Post).dependent("destroy");
  }
}
export interface User extends Infer<typeof User.schema> {}

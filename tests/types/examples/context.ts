import { column, type Infer, Model, mixin } from "eloquent-ts";

// The models and values that the doc comments' examples speak of.

const id = column("increments");

export class User extends Model {
  static schema = {
    id,
    name: column("string"),
    email: column("string"),
    isAdmin: column("boolean", { notNull: true, default: false }),
    seen_at: column("datetime"),
    timestamps: column("timestamps"),
  };
  posts() {
    return this.hasMany(Post);
  }
}
export interface User extends Infer<typeof User.schema> {}

export class Post extends Model {
  static schema = {
    id,
    user_id: column("int"),
    title: column("string"),
    body: column("text"),
    status: column("string"),
    views: column("int"),
    viewed_at: column("datetime"),
    embedding: column("vector", 3),
    timestamps: column("timestamps"),
    softDeletes: mixin("SoftDeletes"),
  };
  author() {
    return this.belongsTo(User, "user_id");
  }
  comments() {
    return this.hasMany(Comment);
  }
  tags() {
    return this.belongsToMany(Tag);
  }
}
export interface Post extends Infer<typeof Post.schema> {}

export class Comment extends Model {
  static schema = { id, post_id: column("int") };
  subject() {
    return this.morphTo<Post | User>();
  }
}
export interface Comment extends Infer<typeof Comment.schema> {}

export class Tag extends Model {
  static schema = { id, name: column("string"), colour: column("string") };
}
export interface Tag extends Infer<typeof Tag.schema> {}

export class Product extends Model {
  static schema = { id, tags: column("string", { array: true }) };
  translation() {
    return this.hasOne(Translation).wherePassthrough("locale");
  }
}
export interface Product extends Infer<typeof Product.schema> {}

export class Translation extends Model {
  static schema = { id, locale: column("string") };
}
export interface Translation extends Infer<typeof Translation.schema> {}

export class Price extends Model {
  static schema = {
    id,
    sku: column("string"),
    cents: column("int"),
    live: column("boolean"),
    published_at: column("datetime"),
  };
}
export interface Price extends Infer<typeof Price.schema> {}

export class Job extends Model {
  static schema = { id, state: column("string") };
}
export interface Job extends Infer<typeof Job.schema> {}

export class Session extends Model {
  static schema = { id, ends_at: column("datetime") };
}
export interface Session extends Infer<typeof Session.schema> {}

export class Team extends Model {}
export class Membership extends Model {}
export class Video extends Model {}

export declare const user: User;
export declare const post: Post;
export declare const tag: Tag;
export declare const search: string | undefined;
export declare const request: Request;
export declare function archive(posts: Post[]): Promise<void>;

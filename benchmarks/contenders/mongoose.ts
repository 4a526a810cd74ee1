import mongoose, { Schema } from "mongoose";
import { type Contender, POOL, type Target } from "../jobs.ts";

export async function open({ url }: Target): Promise<Contender> {
  await mongoose.connect(url, { maxPoolSize: POOL });
  const options = { timestamps: { createdAt: "created_at", updatedAt: "updated_at" } };
  const users = new Schema({ name: String, email: String }, options);
  users.virtual("posts", { ref: "Post", localField: "_id", foreignField: "user_id" });
  const User = mongoose.model("User", users);
  const fields = { user_id: Schema.Types.ObjectId, title: String, body: String, views: Number, published: Boolean };
  const posts = new Schema(fields, options);
  const ofPost = { localField: "_id", foreignField: "post_id" };
  posts.virtual("user", { ref: "User", localField: "user_id", foreignField: "_id", justOne: true });
  posts.virtual("comments", { ref: "Comment", ...ofPost });
  posts.virtual("comments_count", { ref: "Comment", ...ofPost, count: true });
  posts.virtual("links", { ref: "Link", ...ofPost });
  const Post = mongoose.model("Post", posts);
  const { ObjectId } = Schema.Types;
  mongoose.model("Comment", new Schema({ post_id: ObjectId, body: String }, options));
  mongoose.model("Tag", new Schema({ name: String }));
  mongoose.model("Link", new Schema({ post_id: ObjectId, tag_id: { type: ObjectId, ref: "Tag" } }), "post_tag");
  return {
    find: (id) => Post.findById(id).lean(),
    list: (count) => Post.find().sort({ _id: 1 }).limit(count).batchSize(count).lean(),
    family: (count) =>
      User.find()
        .sort({ _id: 1 })
        .limit(count)
        .populate({ path: "posts", options: { batchSize: 10_000 } })
        .lean(),
    async page(size, number) {
      const [total, data] = await Promise.all([
        Post.countDocuments({ published: true }),
        Post.find({ published: true })
          .sort({ _id: 1 })
          .skip(size * (number - 1))
          .limit(size)
          .populate(["user", "comments", "comments_count", { path: "links", populate: "tag_id" }] as never)
          .lean(),
      ]);
      return { total, data };
    },
    related: (row: { links: { tag_id: unknown }[] }, name) =>
      name === "tags" ? row.links.map(({ tag_id }) => tag_id) : undefined,
    update: (id, title) => Post.updateOne({ _id: id }, { title }),
    create: (post) => Post.create(post as never),
    createMany: (posts) => Post.insertMany(posts),
    transact: (id, title, post) =>
      mongoose.connection.transaction(async (session) => {
        await Post.findById(id).session(session).lean();
        await Post.updateOne({ _id: id }, { title }, { session });
        return new Post(post).save({ session });
      }),
  };
}

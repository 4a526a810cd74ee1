import mongoose, { Schema } from "mongoose";
import { type Contender, POOL, type Target } from "../jobs.ts";

export async function open({ url }: Target): Promise<Contender> {
  await mongoose.connect(url, { maxPoolSize: POOL });
  const options = { timestamps: { createdAt: "created_at", updatedAt: "updated_at" } };
  const users = new Schema({ name: String, email: String }, options);
  users.virtual("posts", { ref: "Post", localField: "_id", foreignField: "user_id" });
  const User = mongoose.model("User", users);
  const fields = { user_id: Schema.Types.ObjectId, title: String, body: String, views: Number, published: Boolean };
  const Post = mongoose.model("Post", new Schema(fields, options));
  return {
    find: (id) => Post.findById(id),
    list: (count) => Post.find().sort({ _id: 1 }).limit(count),
    family: (count) => User.find().sort({ _id: 1 }).limit(count).populate("posts"),
    update: (id, title) => Post.updateOne({ _id: id }, { title }),
    create: (post) => Post.create(post as never),
    createMany: (posts) => Post.insertMany(posts),
    transact: (id, title, post) =>
      mongoose.connection.transaction(async (session) => {
        await Post.findById(id).session(session);
        await Post.updateOne({ _id: id }, { title }, { session });
        return new Post(post).save({ session });
      }),
  };
}

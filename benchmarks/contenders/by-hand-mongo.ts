import { type ClientSession, type Document, MongoClient, ObjectId } from "mongodb";
import { type Contender, type Id, type NewPost, POOL, type Target } from "../jobs.ts";

export function open({ url }: Target): Contender {
  const client = new MongoClient(url, { maxPoolSize: POOL });
  const [users, posts] = [client.db().collection("users"), client.db().collection("posts")];
  const byId = (id: Id): { _id: ObjectId } => ({ _id: new ObjectId(id as string) });
  const stamped = (post: NewPost, now = new Date()): object => ({
    ...post,
    user_id: new ObjectId(post.user_id as string),
    created_at: now,
    updated_at: now,
  });
  const update = (id: Id, title: string, session?: ClientSession): Promise<unknown> =>
    posts.updateOne(byId(id), { $set: { title, updated_at: new Date() } }, { session });
  const create = async (post: NewPost, session?: ClientSession): Promise<object> => {
    const document = stamped(post);
    await posts.insertOne(document, { session });
    return document;
  };
  return {
    update,
    create,
    find: (id) => posts.findOne(byId(id)),
    list: (count) => posts.find().sort({ _id: 1 }).limit(count).batchSize(count).toArray(),
    async family(count) {
      const parents = await users.find().sort({ _id: 1 }).limit(count).toArray();
      const byUser = new Map<string, object[]>(parents.map(({ _id }) => [_id.toHexString(), []]));
      for (const post of await posts
        .find({ user_id: { $in: parents.map(({ _id }) => _id) } })
        .batchSize(10_000)
        .toArray())
        byUser.get(post.user_id.toHexString())?.push(post);
      return parents.map((user) => Object.assign(user, { posts: byUser.get(user._id.toHexString()) }));
    },
    async page(size, number) {
      const read = (name: string, field: string, keys: unknown[]) =>
        client
          .db()
          .collection(name)
          .find({ [field]: { $in: keys } })
          .toArray();
      const total = await posts.countDocuments({ published: true });
      const data = await posts
        .find({ published: true })
        .sort({ _id: 1 })
        .skip(size * (number - 1))
        .limit(size)
        .toArray();
      const ids = data.map(({ _id }) => _id);
      const authors = await read(
        "users",
        "_id",
        data.map(({ user_id }) => user_id),
      );
      const comments = await read("comments", "post_id", ids);
      const links = await read("post_tag", "post_id", ids);
      const tags = await read(
        "tags",
        "_id",
        links.map(({ tag_id }) => tag_id),
      );
      for (const post of data) {
        const isOwn = ({ post_id }: Document): boolean => post._id.equals(post_id);
        post.user = authors.find(({ _id }) => _id.equals(post.user_id));
        post.comments = comments.filter(isOwn);
        post.comments_count = post.comments.length;
        post.tags = links.filter(isOwn).map(({ tag_id }) => tags.find(({ _id }) => _id.equals(tag_id)));
      }
      return { total, data };
    },
    async createMany(given) {
      const now = new Date();
      const documents = given.map((post) => stamped(post, now));
      await posts.insertMany(documents);
      return documents;
    },
    transact: (id, title, post) =>
      client.withSession((session) =>
        session.withTransaction(async () => {
          await posts.findOne(byId(id), { session });
          await update(id, title, session);
          return create(post, session);
        }),
      ),
  };
}

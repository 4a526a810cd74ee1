import { type ClientSession, MongoClient, ObjectId } from "mongodb";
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
    list: (count) => posts.find().sort({ _id: 1 }).limit(count).toArray(),
    async family(count) {
      const parents = await users.find().sort({ _id: 1 }).limit(count).toArray();
      const byUser = new Map<string, object[]>(parents.map(({ _id }) => [_id.toHexString(), []]));
      for (const post of await posts.find({ user_id: { $in: parents.map(({ _id }) => _id) } }).toArray())
        byUser.get(post.user_id.toHexString())?.push(post);
      return parents.map((user) => Object.assign(user, { posts: byUser.get(user._id.toHexString()) }));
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

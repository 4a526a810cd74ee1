import { load } from "eloquent-ts";
import { Post } from "./models/Post.js";
import { User } from "./models/User.js";
import { PostService } from "./services/PostService.js";
import { UserService } from "./services/UserService.js";

const users = new UserService();
const show = (step: string, value: unknown): void => console.log(step.padEnd(9), JSON.stringify(value));

const user = await users.register({ name: "Demo", email: `demo${Date.now()}@example.com`, password: "never shown" });
show("create", user);
show("find", await users.find(user.id));
show("update", (await users.update(user.id, { name: "Demo Two" })).getChanges());

await new PostService().publish(await user.posts().firstOrFail(), ["intro", "demo"]);
show("relations", await Post.query().live().with("tags:name").select("id", "title").where("user_id", user.id).first());
show("counts", await User.select("name").withCount("posts").orderByDesc("posts_count").limit(2).cache(60).get());

const guest = await User.create({
  name: "Guest",
  email: `guest${Date.now()}@example.com`,
  posts: [{ title: "Nested" }],
});
show(
  "nested",
  guest.relations.posts?.map(({ title }) => title),
);
const published = await Post.whereBelongsTo(guest).updateReturning({ status: "live" });
show(
  "returning",
  (await load(published, "author")).map(({ status, relations }) => [status, relations.author?.name]),
);
show("joined", await Post.joinRelation("author").whereAny(["title", "author.name"], "like", "%guest%").pluck("title"));
show("sorted", await Post.orderBy("author.name").limit(2).pluck("title"));
await guest.forceDelete();

await users.delete(user.id);
show("delete", { found: await users.find(user.id), trashed: await User.onlyTrashed().count() });
show("restore", (await users.restore(user.id)).name);
await user.forceDelete();

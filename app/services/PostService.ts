import { Service } from "eloquent-ts";
import { Post } from "../models/Post.js";
import { Tag } from "../models/Tag.js";

export class PostService extends Service<Post> {
  constructor() {
    super(Post);
  }

  async publish(post: Post, tagNames: readonly string[] = []): Promise<Post> {
    const tags = await Promise.all(tagNames.map((name) => Tag.firstOrCreate({ name })));
    await post.tags().syncWithoutDetaching(tags);
    await post.update({ status: "live" });
    return post;
  }
}

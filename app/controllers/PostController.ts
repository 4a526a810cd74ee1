import { ResourceController } from "eloquent-ts/http";
import type { Post } from "../models/Post.js";
import { PostSerializer } from "../serializers/PostSerializer.js";
import { PostService } from "../services/PostService.js";

export class PostController extends ResourceController<Post> {
  static openapi = { publish: { summary: "Make a post live", returns: PostSerializer } };

  readonly service = new PostService();
  readonly serializer = PostSerializer;
  readonly filters = ["status"];
  readonly sorts = ["title", "created_at"];

  async publish(): Promise<Post> {
    return this.service.publish(await this.record());
  }
}

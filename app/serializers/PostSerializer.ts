import { serializer } from "eloquent-ts";
import { Post } from "../models/Post.js";

export const PostSerializer = serializer(Post)
  .attributes("id", "title", "body", "status", "created_at")
  .delegatedAttribute("author", "name", { as: "author_name" })
  .rendersMany("tags");

import { defineRoutes } from "eloquent-ts/http";
import { PostController } from "./controllers/PostController.js";
import { UserController } from "./controllers/UserController.js";

export default defineRoutes(
  (r) => {
    r.resources("users", UserController, (user) => {
      user.resources("posts", PostController, (post) => post.post("publish"));
    });
  },
  { openapi: { title: "A small blog" } },
);

import { defineFactory } from "eloquent-ts";
import { Post } from "../../app/models/Post.js";
import { UserFactory } from "./UserFactory.js";

export const PostFactory = defineFactory(
  Post,
  ({ faker }) => ({ user_id: UserFactory, title: faker.lorem.sentence(4), body: faker.lorem.paragraph() }),
  { live: { status: "live" } },
);

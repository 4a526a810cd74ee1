import { defineSeeder } from "eloquent-ts";
import { User } from "../../app/models/User.js";
import { PostFactory } from "../factories/PostFactory.js";
import { UserFactory } from "../factories/UserFactory.js";

export default defineSeeder(async () => {
  if (await User.withTrashed().exists()) return;
  await UserFactory.count(5).has(PostFactory.count(3).state("live")).create();
});

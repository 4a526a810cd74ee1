import { defineFactory } from "eloquent-ts";
import { User } from "../../app/models/User.js";

export const UserFactory = defineFactory(User, ({ faker, sequence }) => ({
  name: faker.person.fullName(),
  email: `user${sequence}@example.com`,
}));

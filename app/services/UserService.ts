import { type Input, Service, transaction } from "eloquent-ts";
import { User } from "../models/User.js";

export class UserService extends Service<User> {
  constructor() {
    super(User);
  }

  /** Creates a user with a first post, or neither. */
  register(data: Input<User>): Promise<User> {
    return transaction(async () => {
      const user = await this.create(data);
      await user.posts().create({ title: `Hello from ${user.name}` });
      return user;
    });
  }
}

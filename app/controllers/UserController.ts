import { ResourceController } from "eloquent-ts/http";
import type { User } from "../models/User.js";
import { UserService } from "../services/UserService.js";

export class UserController extends ResourceController<User> {
  readonly service = new UserService();
  readonly filters = ["name", "email"];
  readonly sorts = ["name", "created_at"];
  readonly includes = ["posts"];
}

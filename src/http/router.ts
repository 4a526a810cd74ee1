import { ConfigurationError } from "../errors.js";
import { camelCase, singular, snakeCase } from "../schema/naming.js";
import { refuseHidden } from "../serializers/definition.js";
import type { BeforeAction, Controller } from "./controller.js";
import { ResourceController } from "./resource-controller.js";

export type ControllerClass = (new () => Controller) & Pick<typeof Controller, "before" | "openapi">;
export type Method = "get" | "post" | "put" | "patch" | "delete";
type ResourceAction = "index" | "show" | "create" | "update" | "destroy" | "restore";

/** The options of `resources` and `resource`. */
export interface ResourceOptions {
  only?: readonly ResourceAction[];
  except?: readonly ResourceAction[];
  /** Under a parent, the parent's relation to it. Default: the resource's name in camelCase. */
  relation?: string;
  /** Adds `GET /posts/watch`, which sends the changes to the controller's `query()` as server-sent events. */
  watch?: boolean;
}

/** One resource on the way to a route. */
export interface Level {
  readonly controller: ControllerClass;
  readonly relation: string;
  /** The path parameter that holds its key. */
  readonly parameter: string | undefined;
  readonly isSingular: boolean;
}

export interface Route {
  readonly method: Method;
  readonly path: string;
  readonly controller: ControllerClass;
  readonly action: string;
  /** From the outermost parent to the controller's own resource. */
  readonly levels: readonly Level[];
  readonly before: readonly BeforeAction[];
  /** Set for the route of the option `watch`, whose action is no method of the controller. */
  readonly isWatch?: boolean;
}

interface Scope {
  readonly prefix: string;
  readonly before: readonly BeforeAction[];
  readonly levels: readonly Level[];
  /** Inside a resource: its path without the key. */
  readonly collection?: string;
}

type Nest = (router: Router) => void;
type Target = [action?: string] | [controller: ControllerClass, action: string];

const ACTIONS: readonly [ResourceAction, Method, isMember: boolean][] = [
  ["index", "get", false],
  ["create", "post", false],
  ["show", "get", true],
  ["update", "put", true],
  ["update", "patch", true],
  ["destroy", "delete", true],
  ["restore", "post", true],
];

function joined(prefix: string, path: string): string {
  const parts = path.split("/").filter(Boolean);
  if (parts.some((part) => !/^(:\w+|[\w.~-]+)$/.test(part)))
    throw new ConfigurationError(`"${path}" is not a usable path. Use letters, digits, - _ . and :parameters.`);
  return [prefix, ...parts].join("/");
}

/** Declares routes. */
export class Router {
  /** @internal */
  constructor(
    private readonly routes: Route[],
    private scope: Scope,
  ) {}

  private add(
    method: Method,
    path: string,
    controller: ControllerClass,
    action: string,
    levels: readonly Level[],
  ): void {
    if (typeof Reflect.get(controller.prototype, action) !== "function")
      throw new ConfigurationError(`${controller.name} has no action ${action}().`);
    this.routes.push({ method, path: path || "/", controller, action, levels, before: this.scope.before });
  }

  private custom(method: Method, path: string, target: Target): void {
    const { prefix, levels } = this.scope;
    const [controller, action = camelCase(path)] =
      typeof target[0] === "function" ? (target as [ControllerClass, string]) : [levels.at(-1)?.controller, target[0]];
    if (!controller)
      throw new ConfigurationError(`The route ${path} is in no resource, so it needs a controller and an action.`);
    this.add(method, joined(prefix, path), controller, action, levels);
  }

  /** Inside a resource, the action defaults to the path's name on that resource's controller. */
  get(path: string, ...target: Target): void {
    this.custom("get", path, target);
  }
  /** As `get`, for POST. */
  post(path: string, ...target: Target): void {
    this.custom("post", path, target);
  }
  /** As `get`, for PUT. */
  put(path: string, ...target: Target): void {
    this.custom("put", path, target);
  }
  /** As `get`, for PATCH. */
  patch(path: string, ...target: Target): void {
    this.custom("patch", path, target);
  }
  /** As `get`, for DELETE. */
  delete(path: string, ...target: Target): void {
    this.custom("delete", path, target);
  }

  /** Runs before each route that this router declares after the call, nested ones included. */
  before(...actions: BeforeAction[]): void {
    this.scope = { ...this.scope, before: [...this.scope.before, ...actions] };
  }

  /** Puts routes under a path. With an empty one it only bounds `before`. */
  namespace(path: string, nest: Nest): void {
    nest(new Router(this.routes, { ...this.scope, prefix: joined(this.scope.prefix, path) }));
  }

  /** Inside a resource, declares routes without its key. */
  collection(nest: Nest): void {
    const { collection, levels } = this.scope;
    const own = levels.at(-1);
    if (collection === undefined || !own) throw new ConfigurationError("collection() belongs inside resources().");
    nest(
      new Router(this.routes, {
        ...this.scope,
        prefix: collection,
        levels: levels.with(-1, { ...own, parameter: undefined }),
      }),
    );
  }

  private declare(
    name: string,
    controller: ControllerClass,
    isSingular: boolean,
    args: readonly (ResourceOptions | Nest | undefined)[],
  ): void {
    const {
      only,
      except,
      watch,
      relation = camelCase(name),
    } = args.find((argument) => typeof argument === "object") ?? {};
    const blank = new controller();
    if (!(blank instanceof ResourceController))
      throw new ConfigurationError(`${controller.name} must extend ResourceController.`);
    const unknown = [...(only ?? []), ...(except ?? [])].find((action) => !ACTIONS.some(([known]) => known === action));
    if (unknown) throw new ConfigurationError(`A resource has no action "${unknown}".`);
    const { levels: above, prefix } = this.scope;
    const collection = joined(prefix, name);
    const parameter = isSingular ? undefined : camelCase(singular(snakeCase(name)));
    const member = parameter
      ? `${collection}/:${above.some((level) => level.parameter === parameter) ? `${parameter}${above.length}` : parameter}`
      : collection;
    const level = {
      controller,
      relation,
      isSingular,
      parameter: parameter && member.slice(member.lastIndexOf(":") + 1),
    };
    for (const [action, method, isMember] of ACTIONS) {
      if (
        only?.includes(action) === false ||
        except?.includes(action) ||
        (action === "index" && isSingular) ||
        (action === "restore" && !blank.meta.softDeleteValue)
      )
        continue;
      const path = action === "restore" ? `${member}/restore` : isMember ? member : collection;
      this.add(method, path, controller, action, [...above, isMember ? level : { ...level, parameter: undefined }]);
    }
    if (watch) {
      // Every event has its row's key.
      for (const { name } of blank.meta.key) refuseHidden(blank.meta.info, name);
      const levels = [...above, { ...level, parameter: undefined }];
      const { before } = this.scope;
      this.routes.push({
        method: "get",
        path: `${collection}/watch`,
        controller,
        action: "watch",
        levels,
        before,
        isWatch: true,
      });
    }
    args.find((argument) => typeof argument === "function")?.(
      new Router(this.routes, { ...this.scope, prefix: member, collection, levels: [...above, level] }),
    );
  }

  /** index, show, create, update and destroy; and restore where the model has soft deletes. */
  resources(
    name: string,
    controller: ControllerClass,
    ...rest: [nest?: Nest] | [options: ResourceOptions, nest?: Nest]
  ): void {
    this.declare(name, controller, false, rest);
  }

  /** A resource of which there is one, found by its parent or its controller's `scope`. */
  resource(
    name: string,
    controller: ControllerClass,
    ...rest: [nest?: Nest] | [options: ResourceOptions, nest?: Nest]
  ): void {
    this.declare(name, controller, true, rest);
  }
}

import { InvalidQueryError } from "./errors.js";

/** How many arguments a method takes, and the names of those that Laravel's takes after them. */
export type Signature = readonly [count: number, ...laravelNames: string[]];

/** One signature for several methods, whose names are separated by spaces. */
export function alike(names: string, signature: Signature): Record<string, Signature> {
  return Object.fromEntries(names.split(" ").map((name) => [name, signature]));
}

/** Values of Laravel's arguments that ask for what happens anyway. There is no `$touches`, so `touch` does nothing. */
const HARMLESS: Readonly<Record<string, readonly unknown[]>> = {
  boolean: ["and"],
  not: [false],
  where: [false],
  inverse: [false],
  asConditions: [true],
  touch: [true, false],
  autoIncrement: [false],
  fixed: [false],
  unsigned: [false],
  value: [true],
};

/** The name of the first argument that a method would have to ignore. */
export function ignoredArgument(args: readonly unknown[], [count, ...names]: Signature): string | undefined {
  for (let i = count; i < args.length; i++) {
    const name = names[i - count];
    if (args[i] === undefined || args[i] === null || HARMLESS[name ?? ""]?.includes(args[i])) continue;
    return name ? `Laravel's "${name}" argument` : `more than ${count} argument${count === 1 ? "" : "s"}`;
  }
  return undefined;
}

/** Whether these are the arguments of an array's callback, as in `ids.map(User.find, User)`. */
function isFromArrayMethod([item, index, array, ...others]: readonly unknown[]): boolean {
  return others.length === 0 && typeof index === "number" && Array.isArray(array) && array[index] === item;
}

/** Makes methods throw for an argument that they do not take, which JavaScript would drop in silence. */
export function refuseExtraArguments(prototype: object, signatures: Readonly<Record<string, Signature>>): void {
  for (const [name, signature] of Object.entries(signatures)) {
    const method = Reflect.get(prototype, name) as (...args: unknown[]) => unknown;
    const [count] = signature;
    const isAsync = method.constructor.name === "AsyncFunction";
    function checked(this: unknown, ...args: unknown[]): unknown {
      if (args.length <= count) return method.apply(this, args);
      if (isFromArrayMethod(args)) return method.call(this, args[0]);
      const ignored = ignoredArgument(args, signature);
      if (!ignored) return method.apply(this, args.slice(0, count));
      const error = new InvalidQueryError(
        `${name}() does not take ${ignored}. The page "Coming from Laravel" says what to use.`,
      );
      if (isAsync) return Promise.reject(error);
      throw error;
    }
    Object.defineProperty(prototype, name, { value: checked, writable: true, configurable: true });
  }
}

import { InvalidQueryError } from "./errors.js";

/** How many arguments a method takes, and the names of those that Laravel's takes after them. */
export type Signature = readonly [count: number, ...laravelNames: string[]];

/** One signature for several methods, whose names are separated by spaces. */
export function alike(names: string, signature: Signature): Record<string, Signature> {
  return Object.fromEntries(names.split(" ").map((name) => [name, signature]));
}

/** Values of Laravel's arguments that ask for what happens anyway. */
const HARMLESS: Readonly<Record<string, readonly unknown[]>> = {
  boolean: ["and"],
  not: [false],
  where: [false],
  inverse: [false],
  asConditions: [true],
  touch: [true],
  autoIncrement: [false],
  fixed: [false],
  unsigned: [false],
  value: [true],
};

/** By name, what carries out one value of an argument of Laravel's, around the call without it. */
export type Adapters = Readonly<Record<string, { value: unknown; around(self: never, call: () => unknown): unknown }>>;

/** The name of the first argument that a method would have to ignore. */
export function ignoredArgument(
  args: readonly unknown[],
  [count, ...names]: Signature,
  adapters: Adapters = {},
): string | undefined {
  for (let i = count; i < args.length; i++) {
    const name = names[i - count];
    if (args[i] === undefined || args[i] === null || HARMLESS[name ?? ""]?.includes(args[i])) continue;
    if (name && adapters[name]?.value === args[i]) continue;
    return name ? `Laravel's "${name}" argument` : `more than ${count} argument${count === 1 ? "" : "s"}`;
  }
  return undefined;
}

/** Whether these are the arguments of an array's callback, as in `ids.map(User.find, User)`. */
function isFromArrayMethod([item, index, array, ...others]: readonly unknown[]): boolean {
  return others.length === 0 && typeof index === "number" && Array.isArray(array) && array[index] === item;
}

/** Makes methods throw for an argument that they do not take, which JavaScript would drop in silence. */
export function refuseExtraArguments(
  prototype: object,
  signatures: Readonly<Record<string, Signature>>,
  adapters: Adapters = {},
): void {
  for (const [name, signature] of Object.entries(signatures)) {
    const method = Reflect.get(prototype, name) as (...args: unknown[]) => unknown;
    const [count, ...names] = signature;
    const isAsync = method.constructor.name === "AsyncFunction";
    function checked(this: unknown, ...args: unknown[]): unknown {
      if (args.length <= count) return method.apply(this, args);
      if (isFromArrayMethod(args)) return method.call(this, args[0]);
      const ignored = ignoredArgument(args, signature, adapters);
      if (!ignored) {
        const wanted = names.flatMap((one, i) =>
          adapters[one] && adapters[one].value === args[count + i] ? adapters[one] : [],
        );
        const call = (): unknown => method.apply(this, args.slice(0, count));
        return wanted.reduceRight(
          (inner, { around }) =>
            () =>
              around(this as never, inner),
          call,
        )();
      }
      const error = new InvalidQueryError(
        `${name}() does not take ${ignored}. The page "Coming from Laravel" says what to use.`,
      );
      if (isAsync) return Promise.reject(error);
      throw error;
    }
    Object.defineProperty(prototype, name, { value: checked, writable: true, configurable: true });
  }
}

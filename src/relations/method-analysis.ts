import type * as Acorn from "acorn";
import { lazy } from "../builtins.js";
import { REPLACEABLE } from "../model/query-class.js";
import { loadPackage } from "../peers.js";

// Decides from a method's syntax whether it returns a relation. Calling the method to find out would run the side
// effects of those that do not, and would let `with(requestText)` call anything.

type Node = Acorn.AnyNode;

const acorn = lazy(() => loadPackage<typeof Acorn>("acorn", "Finding relation methods"));

/** The methods of a model that start a relation. */
// biome-ignore format: a list of names reads best packed.
export const RELATION_BUILDERS: readonly string[] = [
  "hasOne", "hasMany", "hasOneThrough", "hasManyThrough", "belongsTo", "belongsToMany", "morphOne", "morphMany",
  "morphTo", "morphToMany", "morphedByMany", "through",
];

/** The methods of a relation that give something else: a result, a promise or nothing. */
// biome-ignore format: as above.
export const TERMINAL_METHODS: ReadonlySet<string> = new Set([
  "then", "catch", "get", "all", "first", "firstOrFail", "sole", "find", "findOrFail", "findMany", "findOneBy",
  "findOneByOrFail", "findAllBy", "existsBy", "exists", "doesntExist", "pluck", "value", "count", "sum", "avg", "min",
  "max", "toSql", "getBindings", "explain", "aggregate", "paginate", "simplePaginate", "cursorPaginate", "chunk",
  "chunkById", "cursor", "insert", "insertOrIgnore", "upsert", "update", "increment", "decrement", "push", "addToSet",
  "pull", "unset", "delete", "forceDelete", "restore", "make", "create", "forceCreate", "createMany", "firstOrNew",
  "firstOrCreate", "updateOrCreate", "updateById", "updateMany", "patchMany", "deleteMany", "restoreMany", "destroy",
  "deleteById", "restoreById", "forceDeleteById", "save", "saveMany", "associate", "dissociate", "attach", "detach",
  "sync", "syncWithoutDetaching", "toggle", "updateExistingPivot", "last", "lazy", "lazyById", "insertUsing",
  "updateReturning", "deleteReturning", "createQuietly", "syncWithPivotValues", "watch",
]);

/** What the syntax of a method says about it. */
export interface MethodAnalysis {
  /** The methods of `this` whose result it may return, as it is or narrowed. */
  readonly returnsFrom: ReadonlySet<string>;
  /** As `returnsFrom`, if the plain functions that it calls hand back what they are given, and what may be a scope is one. */
  readonly mayReturnFrom: ReadonlySet<string>;
  /** Every method that it calls on `this`. */
  readonly calls: ReadonlySet<string>;
  /** Whether it uses `this` for anything but calling a method, as reading an attribute does. */
  readonly readsModel: boolean;
  readonly callsDependent: boolean;
}

function parse(source: string): Acorn.Function {
  const options: Acorn.Options = {
    ecmaVersion: "latest",
    allowSuperOutsideMethod: true,
    allowImportExportEverywhere: true,
    checkPrivateFields: false,
  };
  try {
    const { properties } = acorn().parseExpressionAt(`{${source}}`, 0, options) as Acorn.ObjectExpression;
    return (properties[0] as Acorn.Property).value as Acorn.Function;
  } catch (error) {
    if (!(error instanceof Error) || error.name !== "SyntaxError") throw error;
    // A function that was assigned to the prototype.
    return acorn().parseExpressionAt(source, 0, options) as Acorn.Function;
  }
}

function childrenOf(node: Node): Node[] {
  return Object.values(node)
    .flat()
    .filter((child): child is Node => typeof child?.type === "string");
}

function isFunction(node: Node): node is Node & Acorn.Function {
  return node.type.includes("Function");
}

function propertyName({ property, computed }: Acorn.MemberExpression): string | undefined {
  if (property.type === "Literal") return String(property.value);
  return property.type === "Identifier" && !computed ? property.name : undefined;
}

/** A variable or a chain of properties as text, such as `query` or `this.cached`. */
function pathOf(node: Node): string | undefined {
  if (node.type === "Identifier") return node.name;
  if (node.type === "ThisExpression") return "this";
  return node.type === "MemberExpression" ? `${pathOf(node.object)}.${propertyName(node)}` : undefined;
}

/** The variables that a declaration or an assignment sets. */
function targetsOf(node: Node): string[] {
  const path = pathOf(node);
  return path === undefined ? childrenOf(node).flatMap(targetsOf) : [path];
}

/** What an object or array literal holds. */
function itemsOf(node: Node): Node[] {
  if (node.type === "SequenceExpression") return itemsOf(node.expressions.at(-1) as Node);
  return node.type === "ObjectExpression" || node.type === "ArrayExpression" ? childrenOf(node) : [];
}

function returnedBy({ body }: Acorn.Function): Node[] {
  const search = (node: Node): Node[] => {
    if (node.type === "ReturnStatement") return node.argument ? [node.argument] : [];
    return isFunction(node) ? [] : childrenOf(node).flatMap(search);
  };
  return body.type === "BlockStatement" ? search(body) : [body];
}

/** Follows values from calls on `this`, through variables and expressions, to the method's `return` statements. */
class Analyser {
  /** Every value that each variable is given, in any branch. */
  private readonly assigned = new Map<string, Node[]>();
  /** The `this` and `super` that mean the model, and not the receiver of an inner function. */
  private readonly receivers = new Set<Node>();
  /** Inner functions that are called with `.call(this)`. */
  private readonly sharingThis = new Set<Node>();
  private readonly nodes: Node[] = [];

  constructor(private readonly method: Acorn.Function) {
    for (const node of [...method.params, method.body]) this.collect(node, true);
  }

  private collect(node: Node, isOwnThis: boolean): void {
    this.nodes.push(node);
    if (isOwnThis && (node.type === "ThisExpression" || node.type === "Super")) this.receivers.add(node);
    const [target, value] =
      node.type === "VariableDeclarator"
        ? [node.id, node.init]
        : node.type === "AssignmentExpression" || node.type === "AssignmentPattern"
          ? [node.left, node.right]
          : [];
    if (target && value) {
      const values = pathOf(target) === undefined ? [value, ...itemsOf(value)] : [value];
      for (const name of targetsOf(target)) this.assigned.set(name, [...(this.assigned.get(name) ?? []), ...values]);
    }
    if (node.type === "CallExpression" && node.callee.type === "MemberExpression") {
      const isGivenThis = ["call", "apply"].includes(propertyName(node.callee) ?? "");
      if (isGivenThis && node.arguments[0]?.type === "ThisExpression") this.sharingThis.add(node.callee.object);
    }
    const rebindsThis =
      node.type === "ClassBody" ||
      (isFunction(node) && node.type !== "ArrowFunctionExpression" && !this.sharingThis.has(node));
    for (const child of childrenOf(node)) this.collect(child, isOwnThis && !rebindsThis);
  }

  /** The expressions that a value may come from unchanged. */
  private alternatives(node: Node, seen = new Set<Node>()): Node[] {
    if (seen.has(node)) return [];
    seen.add(node);
    const follow = (...nodes: Node[]): Node[] => nodes.flatMap((next) => this.alternatives(next, seen));
    switch (node.type) {
      // Coverage tools put their counters before a comma.
      case "SequenceExpression":
        return follow(node.expressions.at(-1) as Node);
      case "ConditionalExpression":
        return follow(node.consequent, node.alternate);
      case "LogicalExpression":
        return node.operator === "&&" ? follow(node.right) : follow(node.left, node.right);
      case "AssignmentExpression":
        return follow(node.right);
      case "ChainExpression":
        return follow(node.expression);
      default:
        return [node, ...follow(...(this.assigned.get(pathOf(node) ?? "") ?? []))];
    }
  }

  private isModel(node: Node): boolean {
    return this.alternatives(node).some((one) => this.receivers.has(one));
  }

  /** The member of the model that a call calls, also through `call` or `apply`. */
  private memberCalled({ callee }: Acorn.CallExpression): Acorn.MemberExpression | undefined {
    if (callee.type !== "MemberExpression") return undefined;
    const isIndirect = ["call", "apply"].includes(propertyName(callee) ?? "");
    const member = isIndirect && callee.object.type === "MemberExpression" ? callee.object : callee;
    return this.isModel(member.object) ? member : undefined;
  }

  private sourcesOf(value: Node, seen: Set<Node>, trustsFunctions: boolean): string[] {
    return this.alternatives(value, seen).flatMap((node) => {
      const follow = (nodes: readonly Node[]): string[] =>
        nodes.flatMap((next) => this.sourcesOf(next, seen, trustsFunctions));
      if (isFunction(node)) return node.async || node.generator ? [] : follow(returnedBy(node));
      switch (node.type) {
        case "CallExpression": {
          const { callee } = node;
          const member = this.memberCalled(node);
          // A function that is given a relation may do work with it, such as an export. Only one that is given a
          // relation straight from a builder is sure to be meant to hand it back.
          const passed = node.arguments
            .flatMap((argument) => this.sourcesOf(argument, new Set(seen), trustsFunctions))
            .filter(
              (name) => RELATION_BUILDERS.includes(name) || (trustsFunctions && callee.type !== "MemberExpression"),
            );
          if (member) return [propertyName(member) ?? "", ...passed];
          if (callee.type !== "MemberExpression") return [...follow([callee]), ...passed];
          const name = propertyName(callee) ?? "";
          if (pathOf(callee.object) === "Promise") return [];
          // A user's scope may have taken the name, as in `this.hasMany(Order).last()`.
          if (TERMINAL_METHODS.has(name))
            return REPLACEABLE.has(name)
              ? follow([callee.object]).filter((source) => trustsFunctions || RELATION_BUILDERS.includes(source))
              : [];
          return [...follow([callee.object, ...(name === "at" ? itemsOf(callee.object) : [])]), ...passed];
        }
        case "MemberExpression":
          // As in `{ open: this.orders() }[kind]`.
          return follow(this.alternatives(node.object).flatMap(itemsOf));
        case "Property":
          return follow([node.value]);
        default:
          return [];
      }
    });
  }

  analyse(): MethodAnalysis {
    const calls = this.nodes.filter((node) => node.type === "CallExpression");
    const members = calls.flatMap((call) => this.memberCalled(call) ?? []);
    const sources = (trustsFunctions: boolean): Set<string> =>
      new Set(returnedBy(this.method).flatMap((value) => this.sourcesOf(value, new Set(), trustsFunctions)));
    return {
      returnsFrom: sources(false),
      mayReturnFrom: sources(true),
      calls: new Set(members.map((member) => propertyName(member) ?? "")),
      readsModel: [...this.receivers].some((receiver) => !members.some(({ object }) => object === receiver)),
      callsDependent: calls.some(
        ({ callee }) => callee.type === "MemberExpression" && propertyName(callee) === "dependent",
      ),
    };
  }
}

/** Throws a SyntaxError for source that the parser cannot read. */
export function analyseMethod(source: string): MethodAnalysis {
  return new Analyser(parse(source)).analyse();
}

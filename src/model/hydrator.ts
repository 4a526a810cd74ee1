import { type Row, type Select, specOf } from "../drivers/description.js";
import type { ResultSet } from "../drivers/driver.js";
import { type Output, outputsOf, readOutput, readStored } from "../query/outputs.js";
import { tidy, write } from "./attributes.js";
import type { ModelMeta } from "./meta.js";
import { attach, type Shape, type Stateful } from "./state.js";

// The fast path from rows to models, and back. It is the only place that generates code.

type Assign = (model: Stateful, row: Row) => void;

const MAX_PLANS = 200;

function compiled<Made>(body: string, outputs?: readonly Output[]): Made | undefined {
  try {
    return new Function("outputs", `"use strict"; ${body}`)(outputs) as Made;
  } catch {
    // Some runtimes forbid it.
    return undefined;
  }
}

/** Straight-line code gives each property its own store, which the engine can make as fast as an object literal. */
function generate(outputs: readonly Output[]): Assign | undefined {
  // Names are written as JSON strings, and so stay text.
  const lines = outputs.map(({ name, index, decode, attribute }, i) => {
    const isNull = `(v = row[${index}]) === null${decode ? ` || (v = d${i}(v)) === null` : ""}`;
    return `model[${JSON.stringify(name)}] = ${isNull} ? null : ${attribute?.cast ? `c${i}.get(v)` : "v"};`;
  });
  const constants = outputs.map((_, i) => `const d${i} = outputs[${i}].decode, c${i} = outputs[${i}].attribute?.cast;`);
  return compiled<Assign>(`${constants.join(" ")} return (model, row) => { let v; ${lines.join(" ")} };`, outputs);
}

/** How one class is made from one list of columns. */
class Plan {
  private readonly single: Shape;
  private readonly listed: Shape;
  private readonly fast: Assign | undefined;
  private readonly unread: readonly string[];

  constructor(
    private readonly meta: ModelMeta,
    private readonly outputs: readonly Output[],
  ) {
    const byName = new Map(outputs.map((output) => [output.name, output]));
    this.single = { meta, outputs: byName, inList: false };
    this.listed = { meta, outputs: byName, inList: true };
    // A class field's first value would pass for a change to a column that was not selected.
    this.unread = meta.instanceFields.filter((name) => meta.attributes.has(name) && !byName.has(name));
    const isPlain = !meta.isOpen && outputs.every(({ name }) => !(name in meta.info.type.prototype));
    this.fast = isPlain ? generate(outputs) : undefined;
  }

  private assign(model: Stateful, row: Row): void {
    const { meta } = this;
    for (const output of this.outputs) {
      const value = readOutput(meta, output, row);
      if (value === undefined) continue;
      if (meta.info.accessors.has(output.name)) write(meta.info, model, output.name, value);
      else Object.defineProperty(model, output.name, { value, enumerable: true, writable: true, configurable: true });
    }
  }

  make(row: Row, inList: boolean): Stateful {
    const { meta, fast } = this;
    const model = new meta.info.type();
    if (meta.instanceFields.length > 0) {
      for (const name of this.unread) Reflect.deleteProperty(model, name);
      tidy(meta, model);
    }
    attach(model, inList ? this.listed : this.single, row);
    try {
      if (fast) fast(model, row);
      else this.assign(model, row);
    } catch (error) {
      // The slow way says which column could not be read.
      this.assign(model, row);
      throw error;
    }
    return model;
  }
}

type List = (model: Stateful) => unknown[];
type Make = (row: Row, inList: boolean) => Stateful;

/** A class's plans, by the columns that were selected. */
export class Hydrators {
  private own: Make | undefined;
  private list: List | false | undefined;
  private readonly others = new Map<string, Make>();

  constructor(private readonly meta: ModelMeta) {}

  private planFor(outputs: readonly Output[]): Make {
    const { meta } = this;
    const base = new Plan(meta, outputs);
    const typeOutput =
      meta.discriminator && outputs.find(({ attribute }) => attribute === meta.discriminator?.attribute);
    if (!typeOutput) return (row, inList) => base.make(row, inList);
    const plans = new Map<ModelMeta, Plan>();
    return (row, inList) => {
      const heir = meta.discriminator?.metaFor(readStored(meta, typeOutput, row)) as ModelMeta;
      let plan = plans.get(heir);
      if (!plan) {
        const isHeirs = ({ attribute }: Output): boolean =>
          !attribute || (heir.attributes.has(attribute.name) && !heir.borrowed.has(attribute.name));
        plan = new Plan(
          heir,
          outputs.filter(isHeirs).map((output) => ({
            ...output,
            attribute: output.attribute && heir.attributes.get(output.attribute.name),
          })),
        );
        plans.set(heir, plan);
      }
      return plan.make(row, inList);
    };
  }

  private maker({ names }: ResultSet, { columns }: Select, hidden: number): Make {
    const { meta, others } = this;
    const own = meta.columns;
    if (
      !names &&
      (columns === own || (columns.length - hidden === own.length && own.every((column, i) => column === columns[i])))
    ) {
      this.own ??= this.planFor(outputsOf(meta, own, undefined, 0));
      return this.own;
    }
    const signature = JSON.stringify([
      names,
      hidden,
      columns.map(({ as, value }) => [as, specOf(value), value.kind === "field" && [value.table, value.name]]),
    ]);
    let make = others.get(signature);
    if (!make) {
      if (others.size >= MAX_PLANS) others.clear();
      make = this.planFor(outputsOf(meta, columns, names, hidden));
      others.set(signature, make);
    }
    return make;
  }

  /** Gives a model's attributes by position, where they are all plain properties. */
  lister(): List | undefined {
    const { isOpen, info, listed } = this.meta;
    if (isOpen || info.accessors.size > 0) return undefined;
    if (this.list === undefined) {
      // Whatever a prototype has been given since the class was read is no value of the model's.
      const reads = listed
        .map(({ name }) => JSON.stringify(name))
        .map((key) => `${key} in base && !Object.hasOwn(model, ${key}) ? undefined : model[${key}]`);
      this.list =
        compiled<List>(`return (model) => { const base = Object.getPrototypeOf(model); return [${reads}]; };`) ?? false;
    }
    return this.list || undefined;
  }

  hydrate(result: ResultSet, query: Select, hidden: number): Stateful[] {
    const make = this.maker(result, query, hidden);
    const inList = result.rows.length > 1;
    return result.rows.map((row) => make(row, inList));
  }
}

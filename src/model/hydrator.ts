import { type Row, type Select, specOf } from "../drivers/description.js";
import type { ResultSet } from "../drivers/driver.js";
import { type Output, outputsOf, readOutput, readStored } from "../query/outputs.js";
import type { Values } from "../schema/data.js";
import { tidy, write } from "./attributes.js";
import type { ModelMeta } from "./meta.js";
import { attach, type Shape, type Stateful } from "./state.js";

// The fast path from rows to models, and back. It is the only place that generates code.

type Build = (shape: Shape, row: Row) => Stateful;

const MAX_PLANS = 200;

/** Runs the body of a function that can see what is in `scope`. */
function compiled<Made>(body: string, scope: Values = {}): Made | undefined {
  try {
    return new Function(...Object.keys(scope), `"use strict"; ${body}`)(...Object.values(scope)) as Made;
  } catch {
    // Some runtimes forbid it.
    return undefined;
  }
}

/**
 * Straight-line code gives each class its own call of the constructor and each property its own store, which the
 * engine can make nearly as fast as an object literal.
 */
function generate(
  type: ModelMeta["info"]["type"],
  outputs: readonly Output[],
  prepare: ((model: Stateful) => void) | undefined,
): Build | undefined {
  // Names are written as JSON strings, and so stay text.
  const lines = outputs.map(({ name, index, decode, attribute }, i) => {
    const isNull = `(v = row[${index}]) === null${decode ? ` || (v = d${i}(v)) === null` : ""}`;
    return `model[${JSON.stringify(name)}] = ${isNull} ? null : ${attribute?.cast ? `c${i}.get(v)` : "v"};`;
  });
  const constants = outputs.map((_, i) => `const d${i} = outputs[${i}].decode, c${i} = outputs[${i}].attribute?.cast;`);
  const start = "const model = new type(); prepare?.(model); attach(model, shape, row); let v;";
  return compiled<Build>(
    `${constants.join(" ")} return (shape, row) => { ${start} ${lines.join(" ")} return model; };`,
    { type, outputs, prepare, attach },
  );
}

/** How one class is made from one list of columns. */
class Plan {
  private readonly single: Shape;
  private readonly listed: Shape;
  private readonly fast: Build | undefined;
  private readonly prepare: ((model: Stateful) => void) | undefined;

  constructor(
    private readonly meta: ModelMeta,
    private readonly outputs: readonly Output[],
  ) {
    const byName = new Map(outputs.map((output) => [output.name, output]));
    this.single = { meta, outputs: byName, inList: false };
    this.listed = { meta, outputs: byName, inList: true };
    // A class field's first value would pass for a change to a column that was not selected.
    const unread = meta.instanceFields.filter((name) => meta.attributes.has(name) && !byName.has(name));
    const prepare = (model: Stateful): void => {
      for (const name of unread) Reflect.deleteProperty(model, name);
      tidy(meta, model);
    };
    this.prepare = meta.instanceFields.length > 0 ? prepare : undefined;
    const isPlain = !meta.isOpen && outputs.every(({ name }) => !(name in meta.info.type.prototype));
    this.fast = isPlain ? generate(meta.info.type, outputs, this.prepare) : undefined;
  }

  private slow(shape: Shape, row: Row): Stateful {
    const { meta } = this;
    const model = new meta.info.type();
    this.prepare?.(model);
    attach(model, shape, row);
    for (const output of this.outputs) {
      const value = readOutput(meta, output, row);
      if (value === undefined) continue;
      if (meta.info.accessors.has(output.name)) write(meta.info, model, output.name, value);
      else Object.defineProperty(model, output.name, { value, enumerable: true, writable: true, configurable: true });
    }
    return model;
  }

  make(row: Row, inList: boolean): Stateful {
    const shape = inList ? this.listed : this.single;
    if (!this.fast) return this.slow(shape, row);
    try {
      return this.fast(shape, row);
    } catch (error) {
      // The slow way says which column could not be read.
      this.slow(shape, row);
      throw error;
    }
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

  hydrate(result: ResultSet, query: Select, hidden: number, made: object[]): object[] {
    const make = this.maker(result, query, hidden);
    const { rows } = result;
    const inList = rows.length > 1;
    while (made.length < rows.length) made.push(make(rows[made.length] as Row, inList));
    return made;
  }
}

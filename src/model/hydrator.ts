import { type Row, type Select, specOf } from "../drivers/ast.js";
import type { ResultSet } from "../drivers/driver.js";
import type { ResultColumn } from "../query/table-metadata.js";
import { castOf, customTypeOf, joinedCastOf, readStored, readValue, resultColumns } from "../query/table-metadata.js";
import type { Values } from "../schema/data.js";
import { normalizeClassFields } from "./attributes.js";
import { type BaseModel, type RowLayout, setRawAttribute, setSnapshot } from "./base-model.js";
import type { ModelMeta } from "./meta.js";

// The fast path from rows to models, and back. It is the only place that generates code.

type Build = (layout: RowLayout, row: Row) => BaseModel;

const MAX_MAPPERS = 200;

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
  outputs: readonly ResultColumn[],
  prepare: ((model: BaseModel) => void) | undefined,
): Build | undefined {
  // Names are written as JSON strings, and so stay text.
  const casts = outputs.map(castOf);
  const lines = outputs.map(({ name, index, decode }, i) => {
    const isNull = `(v = row[${index}]) === null${decode ? ` || (v = d${i}(v)) === null` : ""}`;
    return `model[${JSON.stringify(name)}] = ${isNull} ? null : ${casts[i] ? `c${i}.get(v)` : "v"};`;
  });
  const constants = outputs.map((_, i) => `const d${i} = outputs[${i}].decode, c${i} = casts[${i}];`);
  const start = "const model = new type(); prepare?.(model); setSnapshot(model, layout, row); let v;";
  return compiled<Build>(
    `${constants.join(" ")} return (layout, row) => { ${start} ${lines.join(" ")} return model; };`,
    { type, outputs, casts, prepare, setSnapshot },
  );
}

/** How one class is made from one list of columns. */
class RowMapper {
  private readonly single: RowLayout;
  private readonly listed: RowLayout;
  private readonly fast: Build | undefined;
  private readonly prepare: ((model: BaseModel) => void) | undefined;

  constructor(
    private readonly meta: ModelMeta,
    private readonly outputs: readonly ResultColumn[],
  ) {
    const byName = new Map(outputs.map((output) => [output.name, output]));
    this.single = { meta, columns: byName, inList: false };
    this.listed = { meta, columns: byName, inList: true };
    // A class field's first value would pass for a change to a column that was not selected.
    const unread = meta.instanceFields.filter((name) => meta.attributes.has(name) && !byName.has(name));
    const prepare = (model: BaseModel): void => {
      for (const name of unread) Reflect.deleteProperty(model, name);
      normalizeClassFields(meta, model);
    };
    this.prepare = meta.instanceFields.length > 0 ? prepare : undefined;
    const isPlain = !meta.isSchemaless && outputs.every(({ name }) => !(name in meta.info.type.prototype));
    this.fast = isPlain ? generate(meta.info.type, outputs, this.prepare) : undefined;
  }

  private slow(layout: RowLayout, row: Row): BaseModel {
    const { meta } = this;
    const model = new meta.info.type();
    this.prepare?.(model);
    setSnapshot(model, layout, row);
    for (const output of this.outputs) {
      const value = readValue(meta, output, row);
      if (value === undefined) continue;
      if (meta.info.accessors.has(output.name)) setRawAttribute(meta.info, model, output.name, value);
      else Object.defineProperty(model, output.name, { value, enumerable: true, writable: true, configurable: true });
    }
    return model;
  }

  make(row: Row, inList: boolean): BaseModel {
    const layout = inList ? this.listed : this.single;
    if (!this.fast) return this.slow(layout, row);
    try {
      return this.fast(layout, row);
    } catch (error) {
      // The slow way says which column could not be read.
      this.slow(layout, row);
      throw error;
    }
  }
}

type List = (model: BaseModel) => unknown[];
type Make = (row: Row, inList: boolean) => BaseModel;

/** A class's mappers, by the columns that were selected. */
export class Hydrators {
  private own: Make | undefined;
  private list: List | false | undefined;
  private readonly others = new Map<string, Make>();

  constructor(private readonly meta: ModelMeta) {}

  private mapperFor(outputs: readonly ResultColumn[]): Make {
    const { meta } = this;
    const base = new RowMapper(meta, outputs);
    const typeOutput =
      meta.discriminator && outputs.find(({ attribute }) => attribute === meta.discriminator?.attribute);
    if (!typeOutput) return (row, inList) => base.make(row, inList);
    const mappers = new Map<ModelMeta, RowMapper>();
    return (row, inList) => {
      const subclass = meta.discriminator?.metaFor(readStored(meta, typeOutput, row)) as ModelMeta;
      let mapper = mappers.get(subclass);
      if (!mapper) {
        const isOwn = ({ attribute }: ResultColumn): boolean =>
          !attribute || (subclass.attributes.has(attribute.name) && !subclass.subclassColumns.has(attribute.name));
        mapper = new RowMapper(
          subclass,
          outputs.filter(isOwn).map((output) => ({
            ...output,
            attribute: output.attribute && subclass.attributes.get(output.attribute.name),
          })),
        );
        mappers.set(subclass, mapper);
      }
      return mapper.make(row, inList);
    };
  }

  private maker({ names }: ResultSet, { columns }: Select, hidden: number): Make {
    const { meta, others } = this;
    const own = meta.columns;
    if (
      !names &&
      (columns === own || (columns.length - hidden === own.length && own.every((column, i) => column === columns[i])))
    ) {
      this.own ??= this.mapperFor(resultColumns(meta, own, undefined, 0));
      return this.own;
    }
    const signature = JSON.stringify([
      names,
      hidden,
      columns.map(({ as, value }) => [
        as,
        specOf(value),
        joinedCastOf(value)?.name ?? customTypeOf(value)?.definition.name,
        value.kind === "field" && [value.table, value.name],
      ]),
    ]);
    let make = others.get(signature);
    if (!make) {
      if (others.size >= MAX_MAPPERS) others.clear();
      make = this.mapperFor(resultColumns(meta, columns, names, hidden));
      others.set(signature, make);
    }
    return make;
  }

  /** Gives a model's attributes by position, where they are all plain properties. */
  attributeExtractor(): List | undefined {
    const { isSchemaless, info, attributeList } = this.meta;
    if (isSchemaless || info.accessors.size > 0) return undefined;
    if (this.list === undefined) {
      // Whatever a prototype has been given since the class was read is no value of the model's.
      const reads = attributeList
        .map(({ name }) => JSON.stringify(name))
        .map((key) => `${key} in base && !Object.hasOwn(model, ${key}) ? undefined : model[${key}]`);
      this.list =
        compiled<List>(`return (model) => { const base = Object.getPrototypeOf(model); return [${reads}]; };`) ?? false;
    }
    return this.list || undefined;
  }

  hydrate(result: ResultSet, query: Select, hidden: number): object[] {
    const make = this.maker(result, query, hidden);
    const { rows } = result;
    const inList = rows.length > 1;
    return rows.map((row) => make(row, inList));
  }
}

import { Code, call } from "../../migrations/source-text.js";
import { isSame } from "../../schema/data.js";
import { plural, singular, snakeCase } from "../../schema/naming.js";
import { areComparable } from "../../schema/spec.js";
import { isPartial } from "../../schema/structure.js";
import type { ModelDraft } from "./model-draft.js";
import type { MorphPair, PulledColumn } from "./tables.js";

// Finds the relations between pulled models: from foreign keys, from columns' names, and from morph pairs.

/** A column that points at another model. */
export interface Link {
  readonly child: ModelDraft;
  readonly column: string;
  readonly parent: ModelDraft;
  readonly target: string;
}

const TIMES = /^(created|updated)(_at|At)$/;

function keyOf({ table }: ModelDraft): string | undefined {
  return table.primary.length === 1 ? table.primary[0] : undefined;
}

function isUnique({ table }: ModelDraft, columns: readonly string[]): boolean {
  return [
    table.primary,
    ...table.indexes.filter((one) => one.unique && !isPartial(one)).map((one) => one.columns),
  ].some((unique) => isSame(unique.toSorted(), columns.toSorted()));
}

/** The model for a class's name in any program's spelling, such as `App\Models\BlogPost`, `Blog::Post` or `blog_post`. */
function modelCalled(models: readonly ModelDraft[], name: string): ModelDraft | undefined {
  const named = (text: string): ModelDraft | undefined =>
    models.find((model) => keyOf(model) && singular(snakeCase(model.table.name)) === singular(snakeCase(text)));
  return named(name) ?? named(name.replace(/^.*(\\|::)/, ""));
}

export function linksOf(child: ModelDraft, models: readonly ModelDraft[]): Link[] {
  const { foreignKeys } = child.table;
  const declared = foreignKeys.flatMap(({ columns: [column = "", ...more], table, references }) => {
    const parent = models.find((model) => model.table.name === table);
    const target = parent && (references[0] ?? keyOf(parent));
    return more.length === 0 && target && parent.columns.has(target) ? [{ child, column, parent, target }] : [];
  });
  // Laravel and Rails add a constraint only when asked to.
  const byName = [...child.columns].flatMap(([column, { typing }]) => {
    const isSpokenFor =
      foreignKeys.some(({ columns }) => columns.includes(column)) || child.morphs.some(({ id }) => id === column);
    const role = isSpokenFor ? undefined : /^(.+)_id$/.exec(snakeCase(column))?.[1];
    const parent = role === undefined ? undefined : modelCalled(models, role);
    if (!parent || parent === child) return [];
    const target = keyOf(parent) as string;
    const { spec } = (parent.columns.get(target) as PulledColumn).typing;
    return !typing.spec.element && areComparable(typing.spec, spec) ? [{ child, column, parent, target }] : [];
  });
  return [...declared, ...byName];
}

function roleOf({ column, parent }: Link): string {
  const role = snakeCase(column).replace(/(^|_)id$/, "");
  // Prisma calls a pivot's columns A and B.
  return role.length > 1 ? role : snakeCase(parent.name);
}

/** The argument that names the column pointed at, which the primary key does not need. */
function targetOf({ parent, target }: Link): string | undefined {
  return target === keyOf(parent) ? undefined : parent.attribute(target);
}

function relate(from: ModelDraft, names: readonly string[], builder: string, to: ModelDraft, ...args: unknown[]): void {
  from.relate(names, to, call(builder, new Code(to.name), ...args));
}

function relateDirectly(link: Link): void {
  const { child, column, parent } = link;
  const [role, isSingle] = [roleOf(link), isUnique(child, [column])];
  const children = isSingle ? snakeCase(child.name) : plural(snakeCase(child.name));
  const keys = [child.attribute(column), targetOf(link)];
  relate(child, [role, `${role} ${parent.name}`], "belongsTo", parent, ...keys);
  if (!child.table.view)
    relate(parent, [children, `${role} ${children}`], isSingle ? "hasOne" : "hasMany", child, ...keys);
}

/** Whether a table's job is to tie these columns together. */
function isPivot(model: ModelDraft, columns: readonly string[]): boolean {
  const others = [...model.columns.keys()].filter(
    (name) => !columns.includes(name) && name !== keyOf(model) && !TIMES.test(name),
  );
  const isOneToOne = columns.some((column) => isUnique(model, [column]));
  return !model.table.view && !isOneToOne && (others.length === 0 || isUnique(model, columns));
}

function relateThroughPivot(pivot: ModelDraft, links: readonly Link[]): void {
  const inKey = links.filter(({ column }) => pivot.table.primary.includes(column));
  const pair = (inKey.length === 2 ? inKey : links) as [Link, Link];
  const columns = pair.map(({ column }) => column);
  if (pair.length !== 2 || columns[0] === columns[1] || !isPivot(pivot, columns)) return;
  for (const [own, other] of [pair, pair.toReversed()] as [Link, Link][]) {
    const names = [snakeCase(other.parent.name), roleOf(other)].map(plural);
    const keys = [pivot.table.name, own.column, other.column, targetOf(own), targetOf(other)];
    relate(
      own.parent,
      own.parent === other.parent ? names.toReversed() : names,
      "belongsToMany",
      other.parent,
      ...keys,
    );
  }
}

function relateMorph(child: ModelDraft, pair: MorphPair, owners: readonly ModelDraft[], links: readonly Link[]): void {
  const { name, type, id } = pair;
  const isUsual = child.attribute(type) === `${name}_type` && child.attribute(id) === `${name}_id`;
  const keys = [name, ...(isUsual ? [] : [child.attribute(type), child.attribute(id)])];
  child.relate([name, `${name} model`], undefined, call("morphTo", ...keys));
  const isSingle = isUnique(child, [type, id]);
  const children = isSingle ? snakeCase(child.name) : plural(snakeCase(child.name));
  const [link] = links;
  const isThroughPivot = link && links.length === 1 && isUsual && isPivot(child, [type, id, link.column]);
  for (const owner of owners) {
    child.morphModels.add(owner);
    relate(owner, [children, `${name} ${children}`], isSingle ? "morphOne" : "morphMany", child, ...keys);
    if (!isThroughPivot) continue;
    const names = ({ name: model }: ModelDraft): string[] =>
      ["", name].map((role) => `${role} ${plural(snakeCase(model))}`);
    const [{ parent, column }, table] = [link, child.table.name];
    relate(owner, names(parent), "morphToMany", parent, name, table, id, column, undefined, targetOf(link));
    relate(parent, names(owner), "morphedByMany", owner, name, table, column, id, targetOf(link));
  }
}

/** Gives the classes that morph columns name their aliases. Gives the owners of each pair that is one. */
function resolveMorphs(
  models: readonly ModelDraft[],
  isLaravel: boolean,
  notes: string[],
): Map<MorphPair, ModelDraft[]> {
  const owners = new Map<MorphPair, ModelDraft[]>();
  for (const { table, morphs } of models) {
    for (const pair of morphs) {
      const found = pair.classes.map((name) => [name, modelCalled(models, name)] as const);
      // Two columns may have such names by chance.
      if (found.length > 0 && found.every(([name, model]) => !model && !/\\|^\p{Lu}\p{Ll}/u.test(name))) continue;
      owners.set(pair, []);
      for (const [name, model] of found) {
        if (model) model.alias ??= name;
        if (model?.alias === name) owners.get(pair)?.push(model);
        else notes.push(`The class ${name} in ${table.name}.${pair.type}: set it as the morphAlias of its model.`);
      }
    }
  }
  const aliases = models.flatMap(({ alias }) => alias ?? []);
  if (owners.size > 0 && (isLaravel || aliases.length > 0) && aliases.every((alias) => alias.includes("\\"))) {
    const namespace = aliases.some((alias) => /^App\\\w+$/.test(alias)) ? "App\\" : "App\\Models\\";
    for (const model of models) if (keyOf(model)) model.alias ??= namespace + model.name;
  }
  return owners;
}

export function addRelations(
  models: readonly ModelDraft[],
  links: readonly Link[],
  isLaravel: boolean,
  notes: string[],
): void {
  const owners = resolveMorphs(models, isLaravel, notes);
  for (const link of links) relateDirectly(link);
  for (const model of models) {
    const own = links.filter(({ child }) => child === model);
    relateThroughPivot(model, own);
    for (const pair of model.morphs) if (owners.has(pair)) relateMorph(model, pair, owners.get(pair) ?? [], own);
  }
}

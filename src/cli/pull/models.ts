import { join } from "node:path";
import type { SchemaEditor } from "../../drivers/driver.js";
import { pascalCase, singular, snakeCase } from "../../schema/naming.js";
import { isIncrementing, isInteger, referenceTo } from "../../schema/spec.js";
import { isBuiltIn, TAKEN_NAMES } from "../generators/names.js";
import type { Project } from "../project.js";
import type { Draft } from "../stubs.js";
import { typingOf } from "./columns.js";
import { free, identifier, ModelDraft } from "./model-draft.js";
import { addRelations, type Link, linksOf } from "./relations.js";
import { isLaravelHistory, type PulledColumn, type Survey } from "./tables.js";

function draftsOf({ tables }: Survey, taken: readonly string[], { engine }: SchemaEditor): ModelDraft[] {
  // Some file systems do not tell upper from lower case.
  const names = new Set(taken.map((name) => name.toLowerCase()));
  return tables.map((pulled) => {
    const wanted = identifier(pascalCase(singular(snakeCase(pulled.table.name))), "Table");
    const isReserved = TAKEN_NAMES.has(wanted) || isBuiltIn(wanted);
    const name = free(isReserved ? `${wanted}Record` : wanted, (one) => names.has(one.toLowerCase()));
    names.add(name.toLowerCase());
    return new ModelDraft(name, pulled, engine);
  });
}

/** A bigint column that points at a key must read as that key does, which is as a number if it counts up. */
function matchKeyTypes(models: readonly ModelDraft[], links: readonly Link[], editor: SchemaEditor): void {
  const readAsNumber = (column: PulledColumn): boolean => {
    const { live, typing, values } = column;
    if (typing.spec.type !== "bigint" || !values.every((value) => Number.isSafeInteger(Number(value)))) return false;
    column.typing = typingOf(editor, live, { ...typing.spec, type: "int", wide: true }) ?? typing;
    return column.typing !== typing;
  };
  const isNumber = ({ typing: { spec } }: PulledColumn): boolean => isInteger(spec) && spec.type !== "bigint";
  for (const { columns, morphs } of models) for (const { id } of morphs) readAsNumber(columns.get(id) as PulledColumn);
  // A key may itself point at another.
  for (let hasChanged = true; hasChanged; ) {
    hasChanged = links.some(
      ({ child, column, parent, target }) =>
        isNumber(parent.columns.get(target) as PulledColumn) && readAsNumber(child.columns.get(column) as PulledColumn),
    );
  }
}

/** An int that points at a 64-bit key would otherwise be taken to have 64 bits too. */
function keepNarrowKeys(models: readonly ModelDraft[], links: readonly Link[]): void {
  const isWide = ({ typing }: PulledColumn): boolean => Boolean(referenceTo(typing.spec).wide);
  const keepNarrow = (column: PulledColumn): void => {
    const { typing } = column;
    if (typing.type === "int" && !typing.spec.wide)
      column.typing = { ...typing, options: { ...typing.options, wide: false } };
  };
  for (const { child, column, parent, target } of links)
    if (isWide(parent.columns.get(target) as PulledColumn)) keepNarrow(child.columns.get(column) as PulledColumn);
  for (const { columns, morphs } of models) for (const { id } of morphs) keepNarrow(columns.get(id) as PulledColumn);
}

/** PostgreSQL lets several columns count up. A model has one counter, and leaves the others to their sequences. */
function keepOneCounter({ table, columns }: ModelDraft, editor: SchemaEditor): void {
  const counters = [...columns.values()].filter(({ typing }) => isIncrementing(typing.spec));
  const kept = counters.find(({ live }) => table.primary.includes(live.name)) ?? counters[0];
  for (const column of counters.filter((counter) => counter !== kept)) {
    const { live, typing } = column;
    column.typing = typingOf(editor, live, { type: "int", wide: live.type === "bigIncrements" || undefined }) ?? typing;
    column.live = { ...live, defaultSql: live.sequenceSql };
  }
}

/** The files of the surveyed tables' models. `taken` holds the names of the models there are. */
export function pulledModels(
  project: Project,
  found: Survey,
  editor: SchemaEditor,
  taken: readonly string[],
  connection: string | undefined,
): Draft[] {
  const models = draftsOf(found, taken, editor);
  for (const model of models) keepOneCounter(model, editor);
  const links = models.flatMap((model) => linksOf(model, models));
  matchKeyTypes(models, links, editor);
  keepNarrowKeys(models, links);
  addRelations(models, links, found.skipped.some(isLaravelHistory), found.notes);
  return models.map((model) => ({
    path: join(project.path("models"), `${model.name}.ts`),
    text: model.source(project, connection),
  }));
}

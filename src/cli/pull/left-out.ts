import type { LiveSchema } from "../../migrations/drift.js";
import type { Dump } from "../../migrations/writer.js";

const UNMODELLED =
  /^CREATE (?:OR REPLACE |CONSTRAINT )?(VIRTUAL TABLE|TRIGGER|FUNCTION|PROCEDURE|AGGREGATE|POLICY|RULE) (?:IF NOT EXISTS )?([^\s(]+)/i;

/** The parts of a full-text index, and the triggers of a watchable table. */
const OUR_OWN = /\beloquent_(text0|fulltext|notify)\b/;

/** What a baseline makes and no model describes. */
export function onlyInBaseline(dump: Dump | undefined): string[] {
  return (dump?.statements ?? []).flatMap((statement) => {
    if (OUR_OWN.test(statement)) return [];
    const [, kind, name] = UNMODELLED.exec(statement) ?? [];
    const view = /^\{"create":(".*?"),.*"viewOn":/.exec(statement)?.[1];
    return kind || view ? [`The ${kind?.toLowerCase() ?? "view"} ${name ?? view}: only the baseline has it.`] : [];
  });
}

export function schemasOfOthers(all: LiveSchema, owned: LiveSchema): string[] {
  const schemas = [...all.tables.keys()].filter((name) => !owned.tables.has(name)).map((name) => name.split(".")[0]);
  return [...new Set(schemas)].map((schema) => `The schema ${schema}: another role owns it.`);
}

import type { Capabilities, SchemaStep } from "../drivers/driver.js";
import type { IndexStructure, SchemaChange, TableStructure } from "../schema/structure.js";

// One model is to run on every engine, and a search index only makes it faster. So an engine leaves out those that it lacks.

export function isBuilt({ searchIndexes }: Capabilities, { type }: IndexStructure): boolean {
  return type === undefined || searchIndexes.includes(type);
}

/** A table as an engine has it. */
export function asBuilt(capabilities: Capabilities, table: TableStructure): TableStructure {
  return { ...table, indexes: table.indexes.filter((index) => isBuilt(capabilities, index)) };
}

/** The steps for as much of a change as an engine can make, with a notice for each index that it leaves out. */
export function planWhatIsBuilt(
  capabilities: Capabilities,
  change: SchemaChange,
  before: TableStructure | undefined,
  plan: (change: SchemaChange) => SchemaStep[],
): SchemaStep[] {
  const lacking = (indexes: readonly IndexStructure[] = []): IndexStructure[] =>
    indexes.filter((index) => !isBuilt(capabilities, index));
  const notice = ({ name, type }: IndexStructure): SchemaStep => ({
    text: `-- ${change.table}: only PostgreSQL builds the ${type} index ${name}`,
    notice: true,
  });
  if (change.op === "createTable") {
    const { structure } = change;
    return [
      ...plan({ ...change, structure: asBuilt(capabilities, structure) }),
      ...lacking(structure.indexes).map(notice),
    ];
  }
  if (change.op === "addIndex" && !isBuilt(capabilities, change.index)) return [notice(change.index)];
  return change.op === "dropIndex" && lacking(before?.indexes).some(({ name }) => name === change.name)
    ? []
    : plan(change);
}

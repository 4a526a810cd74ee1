import type { LogEntry, Statement } from "./protocol.js";

const MAX_ENTRIES = 500;
/** The longest pause, in milliseconds, between two turns of one loop. */
const MAX_PAUSE = 250;
const N_PLUS_ONE_FROM = 3;

function isRepeatOf(entry: LogEntry, next: Statement): boolean {
  const isSame = (["process", "connection", "sql", "caller", "cache", "error"] as const).every(
    (key) => entry[key] === next[key],
  );
  return isSame && next.at - next.duration - entry.at <= MAX_PAUSE;
}

function fixFor({ model, relation, cache, isResent }: Statement, count: number): string | undefined {
  if (count < N_PLUS_ONE_FROM || model === undefined || cache === "hit" || isResent) return undefined;
  return relation
    ? `${relation.model}.with(${JSON.stringify(relation.name)})`
    : `with() on the outer query, or one ${model}.whereIn(…)`;
}

/** The latest statements of the reporting applications. The repeats of a loop are one entry. */
export class QueryLog {
  /** The newest first. */
  entries: LogEntry[] = [];
  private lastId = 0;

  add(statement: Statement): void {
    const index = this.entries.findIndex((entry) => isRepeatOf(entry, statement));
    const earlier = this.entries[index];
    if (!earlier) {
      this.entries = [
        { ...statement, id: ++this.lastId, count: 1, fix: undefined },
        ...this.entries.slice(0, MAX_ENTRIES - 1),
      ];
      return;
    }
    const count = earlier.count + 1;
    this.entries[index] = {
      ...earlier,
      at: statement.at,
      duration: earlier.duration + statement.duration,
      count,
      fix: fixFor(statement, count),
    };
  }
}

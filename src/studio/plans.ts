type Values = Record<string, unknown>;

function mongoStages(node: unknown, depth: number): string[] {
  if (typeof node !== "object" || node === null) return [];
  const { stage, indexName, ...rest } = node as Values;
  const own =
    typeof stage === "string" ? [`${"  ".repeat(depth)}${stage}${indexName ? ` using ${indexName}` : ""}`] : [];
  // Filters and commands hold the caller's values, under names of the caller's choice.
  const below = Object.entries(rest).filter(([key]) =>
    /^(\d+|stages|\$cursor|queryPlanner|winningPlan|queryPlan|inputStages?|shards)$/.test(key),
  );
  return [...own, ...below.flatMap(([, child]) => mongoStages(child, depth + own.length))];
}

/** The steps of what `explain()` gave, on any engine. The conditions are left out, since they hold bound values. */
export function planLines(rows: readonly Values[]): string[] {
  return rows.flatMap((row, i) => {
    const { detail, "QUERY PLAN": line, table, type, key, rows: count, Extra: extra } = row;
    if (typeof detail === "string") return [detail];
    if (typeof line === "string") return i === 0 || /^\s*->/.test(line) ? [line] : [];
    if ("select_type" in row)
      return [[table, type, key && `using ${key}`, count && `rows=${count}`, extra].filter(Boolean).join(" ")];
    return mongoStages(row, 0);
  });
}

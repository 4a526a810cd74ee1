import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { LogEntry } from "../protocol.js";
import { call, useAnswer } from "./api.js";
import { Alert, counted, Empty } from "./parts.js";

const POLL_INTERVAL = 500;
const OPT_IN = 'import { reportQueries } from "eloquent-ts/studio";\n\nreportQueries();';

function Entry({ sql, duration, count, caller, cache, error, fix, plan, bindings, connection, at }: LogEntry): VNode {
  return (
    <details>
      <summary>
        <span class="duration">{duration.toFixed(1)} ms</span>
        <code>{sql}</code>
        {count > 1 && <span class="badge">×{count}</span>}
        {fix && <span class="badge warning">N+1</span>}
        {cache && <span class={cache === "hit" ? "badge good" : "badge"}>cache {cache}</span>}
        {error && <span class="badge bad">{error}</span>}
        <span class="caller">{caller}</span>
        {fix && (
          <span class="fix">
            This ran {count} times in a loop. Load it at once: <code>{fix}</code>
          </span>
        )}
      </summary>
      <div>
        <h3>
          On {connection}, at {new Date(at).toLocaleTimeString()}
        </h3>
        <pre>{sql}</pre>
        {bindings?.[0] && [<h3 key="title">Bound values</h3>, <pre key="values">{bindings.join("\n")}</pre>]}
        {plan?.[0] && [<h3 key="title">Plan</h3>, <pre key="plan">{plan.join("\n")}</pre>]}
      </div>
    </details>
  );
}

export function Queries(): VNode {
  const [revision, setRevision] = useState(0);
  const [isPaused, setPaused] = useState(false);
  const { data: entries, failure, isLoading } = useAnswer("queries", {}, revision);
  useEffect(() => {
    const timer = isPaused || isLoading ? undefined : setTimeout(() => setRevision(revision + 1), POLL_INTERVAL);
    return () => clearTimeout(timer);
  }, [isPaused, isLoading]);
  const clear = (): void =>
    void call("clearQueries", {})
      .catch(() => {})
      .then(() => setRevision(revision + 1));
  return (
    <>
      <header>
        <h1>
          Queries <small>{counted(entries?.reduce((sum, { count }) => sum + count, 0) ?? 0, "statement")}</small>
        </h1>
        <button type="button" onClick={() => setPaused(!isPaused)}>
          {isPaused ? "Resume" : "Pause"}
        </button>
        <button type="button" onClick={clear}>
          Clear
        </button>
      </header>
      {failure && <Alert failure={failure} />}
      {entries?.length === 0 ? (
        <Empty title="No statements yet">
          <p>Add this to your application, and its statements appear here as they run.</p>
          <pre>{OPT_IN}</pre>
        </Empty>
      ) : (
        <div class="log">
          {entries?.map((entry) => (
            <Entry key={entry.id} {...entry} />
          ))}
        </div>
      )}
    </>
  );
}

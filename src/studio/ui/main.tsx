import { render, type VNode } from "preact";
import { useEffect } from "preact/hooks";
import { useAnswer } from "./api.js";
import { Browse } from "./browse.js";
import { Diagram } from "./diagram.js";
import { Alert, Empty } from "./parts.js";
import { Queries } from "./queries.js";
import { useRoute } from "./route.js";
import { Sidebar } from "./sidebar.js";

function focusSearch(event: KeyboardEvent): void {
  if (event.key !== "/" || (event.target as Element).closest("input, textarea, select")) return;
  event.preventDefault();
  (document.querySelector("dialog") ?? document).querySelector<HTMLElement>("[type=search]")?.focus();
}

function App(): VNode | null {
  const { screen, view: chosen, row } = useRoute();
  const { data: overview, failure } = useAnswer("overview", {});
  const view = chosen ?? (overview?.models[0] && { model: overview.models[0].name });
  useEffect(() => {
    document.title = `${screen ?? view?.model ?? "No models"} · Eloquent Studio`;
  });
  if (!overview) return failure ? <Alert failure={failure} /> : null;
  return (
    <div class="app">
      <Sidebar overview={overview} current={screen ? { screen } : { view }} />
      <main>
        {screen === "queries" ? (
          <Queries />
        ) : !view ? (
          <Empty title="There are no models yet">
            <p>Write one, and start the studio again.</p>
            <pre>npx eloquent make:model Post title:string</pre>
          </Empty>
        ) : screen === "diagram" ? (
          <Diagram models={overview.models} />
        ) : (
          <Browse key={JSON.stringify([view.model, view.via])} overview={overview} view={view} row={row} />
        )}
      </main>
    </div>
  );
}

addEventListener("keydown", focusSearch);
render(<App />, document.body);

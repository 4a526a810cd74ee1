import type { VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import type { Overview } from "../protocol.js";
import { hrefOf, type Route } from "./route.js";

const NEXT_THEME: Record<string, string> = { system: "light", light: "dark", dark: "system" };

function ThemeButton(): VNode {
  const [theme, setTheme] = useState(localStorage.getItem("theme") ?? "system");
  useLayoutEffect(() => {
    localStorage.setItem("theme", theme);
    document.documentElement.dataset.theme = theme;
  }, [theme]);
  return (
    <button type="button" class="quiet" onClick={() => setTheme(NEXT_THEME[theme] ?? "system")}>
      Theme: {theme}
    </button>
  );
}

export function Sidebar({
  overview: { project, models, readOnly },
  current,
}: {
  overview: Overview;
  current: Route;
}): VNode {
  const [wanted, setWanted] = useState("");
  const shown = models.filter(({ name }) => name.toLowerCase().includes(wanted.toLowerCase()));
  const link = (route: Route, text: string): VNode => (
    <a
      key={text}
      href={hrefOf(route)}
      aria-current={route.screen === current.screen && route.view?.model === current.view?.model ? "page" : undefined}
    >
      {text}
    </a>
  );
  return (
    <nav aria-label="Studio">
      <div class="brand">
        <img src="icon.svg" alt="" />
        <div>
          <strong>Eloquent Studio</strong>
          <small>{project}</small>
        </div>
      </div>
      {link({ screen: "diagram" }, "Diagram")}
      {link({ screen: "queries" }, "Queries")}
      <input
        aria-label="Find a model"
        placeholder="Find a model"
        onInput={(event) => setWanted(event.currentTarget.value)}
      />
      <div class="models">
        {[...Map.groupBy(shown, ({ connection }) => connection)].map(([connection, list]) => (
          <section key={connection}>
            <h3>{connection}</h3>
            {list.map(({ name }) => link({ view: { model: name } }, name))}
          </section>
        ))}
      </div>
      <footer>
        <ThemeButton />
        {readOnly && <span class="badge warning">Read-only</span>}
      </footer>
    </nav>
  );
}

import { useEffect, useState } from "preact/hooks";
import type { View } from "../protocol.js";

/** All that is on the screen. It lives in the URL, so that links and the back button work. */
export interface Route {
  readonly screen?: "diagram" | "queries";
  readonly view?: View;
  /** The open row's key, or "new". */
  readonly row?: readonly string[] | "new";
}

const TEXTS = ["model", "search", "sort", "trashed", "cursor"];

export function hrefOf({ screen, view, row }: Route): string {
  const entries = Object.entries({ ...view, row }).filter(([, value]) =>
    Array.isArray(value) ? value.length > 0 : value,
  );
  const pairs = entries.map(([name, value]) => [name, TEXTS.includes(name) ? String(value) : JSON.stringify(value)]);
  return `#${new URLSearchParams(screen ? { screen } : pairs)}`;
}

function currentRoute(): Route {
  const params = new URLSearchParams(location.hash.slice(1));
  const screen = params.get("screen");
  if (screen === "diagram" || screen === "queries") return { screen };
  try {
    const { row, ...view } = Object.fromEntries(
      [...params].map(([name, text]) => [name, TEXTS.includes(name) ? text : JSON.parse(text)]),
    );
    return view.model ? { view: view as View, row } : {};
  } catch {
    return {};
  }
}

export function go(route: Route): void {
  location.hash = hrefOf(route);
}

export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    const update = (): void => setRoute(currentRoute());
    addEventListener("hashchange", update);
    update();
    return () => removeEventListener("hashchange", update);
  }, []);
  return route;
}

import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { relative } from "node:path";
import type { Project } from "../project.js";
import { importPath, render, writeDrafts } from "../stubs.js";
import { done, say } from "../terminal.js";
import type { ScaffoldGenerator } from "./scaffold.js";

export function routesFile(project: Project): string {
  const base = project.path("routes");
  return [".ts", ".js", "/index.ts", "/index.js"].map((ending) => base + ending).find(existsSync) ?? `${base}.ts`;
}

/** Adds a resource to the routes file. It goes last, so that it comes under the before-actions that are there. */
export function addResourceRoute(project: Project, companions: ScaffoldGenerator): void {
  const path = routesFile(project);
  const controller = `${companions.info.type.name}Controller`;
  const imports = `import { ${controller} } from ${importPath(path, companions.pathOf("Controller"))};`;
  const route = (router: string): string =>
    `  ${router}.resources(${JSON.stringify(companions.resourceName)}, ${controller});`;
  if (!existsSync(path)) {
    writeDrafts([{ path, text: render(project.path("stubs"), "routes", { imports, routes: route("r") }) }], false);
    return;
  }
  const text = readFileSync(path, "utf8");
  if (text.includes(imports)) return;
  const [body, router] = /defineRoutes\(\((\w+)\) => \{\r?\n(?:(?:[ \t].*)?\r?\n)*(?=\})/.exec(text) ?? [];
  const lastImport = [...text.matchAll(/^(?:import .*|\} from .*);\r?\n/gm)].at(-1);
  if (!body || !router || !lastImport) {
    say(`Add these to ${relative(".", path)}:\n  ${imports}\n${route("r")}`);
    return;
  }
  const end = text.includes("\r\n") ? "\r\n" : "\n";
  const at = lastImport.index + lastImport[0].length;
  writeFileSync(
    path,
    `${text.slice(0, at)}${imports}${end}${text.slice(at).replace(body, () => body + route(router) + end)}`,
  );
  done("Updated", relative(".", path));
}

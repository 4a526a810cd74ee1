import { appendFileSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import type { Command } from "commander";
import { DEFAULT_PATHS } from "../../connection/config.js";
import { configFileIn } from "../../connection/loader.js";
import { moduleExtension } from "../project.js";
import { OWN_STUBS, render, writeDrafts } from "../stubs.js";
import { done, say } from "../terminal.js";

const FILES = {
  "eloquent.config.ts": "init/config",
  "app/models/User.ts": "init/user",
  "tsconfig.json": "init/tsconfig",
};
const IGNORED = ["node_modules", "dist", ".env", "*.sqlite", "*.sqlite-*"];

function jsFiles(): Record<string, string> {
  const extension = moduleExtension(".");
  return { [`eloquent.config.${extension}`]: "init/config.js", [`app/models/User.${extension}`]: "init/user.js" };
}

function ignoreLocalFiles(): void {
  const bytes = existsSync(".gitignore") ? readFileSync(".gitignore") : Buffer.alloc(0);
  const text = bytes.toString();
  const lines = text.split(/\r?\n/).map((line) => line.trim().replace(/^\/|\/$/g, ""));
  const missing = IGNORED.filter((pattern) => !lines.includes(pattern));
  // Appending to UTF-16 would spoil it.
  if (missing.length === 0 || bytes.includes(0)) return;
  const end = text.includes("\r\n") ? "\r\n" : "\n";
  appendFileSync(".gitignore", `${text === "" || text.endsWith("\n") ? "" : end}${missing.join(end)}${end}`);
  done(text === "" ? "Created" : "Updated", ".gitignore");
}

export function addInit(program: Command): void {
  program
    .command("init")
    .description("Start a SQLite project with a User model, in this folder")
    .option("--force", "overwrite the config and the User model")
    .option("--js", "write JavaScript, and no tsconfig.json")
    .action(({ force, js }: { force?: boolean; js?: boolean }) => {
      const files = js ? jsFiles() : FILES;
      const isKept = (file: string): boolean =>
        (file === "tsconfig.json" || !force) &&
        (existsSync(file) || (file.startsWith("eloquent") && configFileIn(".") !== undefined));
      for (const file of Object.keys(files).filter(isKept)) say(`Kept ${file}`);
      writeDrafts(
        Object.entries(files)
          .filter(([file]) => !isKept(file))
          .map(([file, stub]) => ({ path: resolve(file), text: render(OWN_STUBS, stub, {}) })),
        true,
      );
      for (const kind of ["migrations", "seeders", "factories"] as const)
        mkdirSync(DEFAULT_PATHS[kind], { recursive: true });
      ignoreLocalFiles();
      say("\nNext: npx eloquent make:migration && npx eloquent migrate");
    });
}

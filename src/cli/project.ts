import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import type { Command } from "commander";
import { DEFAULT_PATHS } from "../connection/config.js";
import { entries, loadFile } from "../connection/loader.js";
import { projectRoot } from "../connection/project-root.js";
import { connectionNamed } from "../connection/registry.js";
import { logicalName, settings, useTestConnections } from "../connection/settings.js";
import * as http from "../http/index.js";
import { registerModels } from "../Model.js";

import { sourceFiles } from "../migrations/files.js";
import { type ClassInfo, infoOf, isModelClass, type ModelClass } from "../model/classes.js";
import type { Values } from "../schema/data.js";
import * as studio from "../studio/index.js";
import { CommandError, paint } from "./terminal.js";

entries["eloquent-ts/http"] = http;
entries["eloquent-ts/studio"] = studio;

/** The options that choose databases. */
export interface Targeting {
  connection?: string;
  mongo?: boolean;
  test?: boolean;
  json?: boolean;
  pretend?: boolean;
}

export const TEST_OPTION = ["--test", "use each connection's _test twin, and never the real one"] as const;

export function targeted(command: Command): Command {
  return command
    .option("--connection <name>", "only this connection")
    .option("--mongo", "only the MongoDB connections")
    .option(...TEST_OPTION);
}

/** The extension that makes a JavaScript file in a project an ES module. */
export function moduleExtension(root: string): "js" | "mjs" {
  const manifest = resolve(root, "package.json");
  return existsSync(manifest) && /"type"\s*:\s*"module"/.test(readFileSync(manifest, "utf8")) ? "js" : "mjs";
}

/** The user's project, found from any folder inside it. */
export class Project {
  /** Where the command was typed, which paths in arguments start from. */
  readonly origin = process.cwd();
  readonly root = projectRoot(this.origin);

  constructor(private readonly targeting: Targeting = {}) {
    // Relative paths in the configuration then mean what they mean to the application.
    process.chdir(this.root);
    settings();
    if (targeting.test) useTestConnections();
  }

  path(kind: keyof typeof DEFAULT_PATHS): string {
    return resolve(settings().paths?.[kind] ?? DEFAULT_PATHS[kind]);
  }

  load(file: string): Promise<Values> {
    return loadFile(file, this.root);
  }

  /** Loads and registers every model, and gives each with its file. */
  async models(): Promise<Map<ClassInfo, string>> {
    const found = new Map<ClassInfo, string>();
    // A model's own file wins over an index that exports it again.
    for (const [name, file] of [...sourceFiles(this.path("models"), true)].sort(
      ([a], [b]) => Number(/\bindex$/.test(a)) - Number(/\bindex$/.test(b)),
    )) {
      const module = await this.load(file);
      for (const value of [...Object.values(module), ...Object.values(Object(module.default))]) {
        if (isModelClass(value) && (!found.has(infoOf(value)) || name.endsWith(value.name)))
          found.set(infoOf(value), file);
      }
    }
    registerModels([...found.keys()].map(({ type }) => type as unknown as ModelClass));
    return found;
  }

  async model(name: string): Promise<[ClassInfo, string]> {
    const models = [...(await this.models())];
    const found = models.find(([{ type }]) => type.name === name.split("/").at(-1));
    if (found) return found;
    throw new CommandError(
      `There is no model ${name}. The models are: ${models.map(([{ type }]) => type.name).join(", ") || "none"}.`,
    );
  }

  /** The connections that the options choose; undefined for all. */
  get connections(): string[] | undefined {
    const { connection, mongo } = this.targeting;
    if (connection) connectionNamed(connection);
    if (!mongo || connection) return connection ? [connection] : undefined;
    const names = Object.entries(settings().connections)
      .filter(([name, { driver }]) => driver === "mongo" && !name.endsWith("_test"))
      .map(([name]) => name);
    return names.length > 0 ? names : ["mongo"];
  }

  /** Says which databases a command is about to act on. Output that a program reads stays as it is. */
  printConnections(names: Iterable<string>): void {
    const stream = this.targeting.json || this.targeting.pretend ? process.stderr : process.stdout;
    for (const { name, address } of new Set([...names].map((one) => connectionNamed(one))))
      stream.write(`${paint("dim", `Connection: ${name} (${address})`, stream)}\n`);
  }

  /** The one connection that a command works on. */
  get connection(): string {
    return this.connections?.[0] ?? logicalName(undefined);
  }
}

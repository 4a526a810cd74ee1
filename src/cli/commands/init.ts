import { appendFileSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { DEFAULT_PATHS } from "../../connection/config.js";
import { configFileIn } from "../../connection/loader.js";
import { isInstalled } from "../../peers.js";
import { moduleExtension } from "../project.js";
import { OWN_STUBS, render, writeDrafts } from "../stubs.js";
import { caution, done, say } from "../terminal.js";

const FILES = {
  "eloquent.config.ts": "init/config",
  "app/models/User.ts": "init/user",
  "tsconfig.json": "init/tsconfig",
};
const IGNORED = ["node_modules", "dist", ".env", "*.sqlite", "*.sqlite-*"];

interface DriverSetUp {
  readonly client?: string;
  /** A line for .env. */
  readonly variable?: string;
  /** For a connection that the stub does not have. */
  readonly settings?: string;
}

const DRIVERS = {
  sqlite: {},
  pg: { client: "pg", variable: "PG_URL=postgres://user:password@localhost:5432/app" },
  mysql: { client: "mysql2", variable: "MYSQL_URL=mysql://user:password@localhost:3306/app" },
  mongo: { client: "mongodb", variable: "MONGO_URI=mongodb://localhost:27017/app" },
  pglite: { client: "@electric-sql/pglite", settings: 'database: "database/pglite"' },
  libsql: { client: "libsql", settings: 'url: "file:database/libsql.sqlite"' },
} satisfies Record<string, DriverSetUp>;

function jsFiles(): Record<string, string> {
  const extension = moduleExtension(".");
  return { [`eloquent.config.${extension}`]: "init/config.js", [`app/models/User.${extension}`]: "init/user.js" };
}

function ignoreLocalFiles(more: readonly string[]): void {
  const bytes = existsSync(".gitignore") ? readFileSync(".gitignore") : Buffer.alloc(0);
  const text = bytes.toString();
  const lines = text.split(/\r?\n/).map((line) => line.trim().replace(/^\/|\/$/g, ""));
  const missing = [...IGNORED, ...more].filter((pattern) => !lines.includes(pattern));
  // Appending to UTF-16 would spoil it.
  if (missing.length === 0 || bytes.includes(0)) return;
  const end = text.includes("\r\n") ? "\r\n" : "\n";
  appendFileSync(".gitignore", `${text === "" || text.endsWith("\n") ? "" : end}${missing.join(end)}${end}`);
  done(text === "" ? "Created" : "Updated", ".gitignore");
}

export function addInit(program: Command): void {
  program
    .command("init")
    .description("Start a project with a User model, in this folder")
    .addOption(
      new Option("--driver <name>", "the default connection's database")
        .choices(Object.keys(DRIVERS))
        .default("sqlite"),
    )
    .option("--force", "overwrite the config and the User model")
    .option("--js", "write JavaScript, and no tsconfig.json")
    .action(({ force, js, driver }: { force?: boolean; js?: boolean; driver: keyof typeof DRIVERS }) => {
      const { client, variable, settings }: DriverSetUp = DRIVERS[driver];
      const embedded = settings ? `    ${driver}: { driver: "${driver}", ${settings} },` : "";
      const files = js ? jsFiles() : FILES;
      const isKept = (file: string): boolean =>
        (file === "tsconfig.json" || !force) &&
        (existsSync(file) || (file.startsWith("eloquent") && configFileIn(".") !== undefined));
      const isConfigKept = isKept(Object.keys(files)[0] as string);
      for (const file of Object.keys(files).filter(isKept)) say(`Kept ${file}`);
      writeDrafts(
        Object.entries(files)
          .filter(([file]) => !isKept(file))
          .map(([file, stub]) => ({ path: resolve(file), text: render(OWN_STUBS, stub, { driver, embedded }) })),
        true,
      );
      for (const kind of ["migrations", "seeders", "factories"] as const)
        mkdirSync(DEFAULT_PATHS[kind], { recursive: true });
      ignoreLocalFiles(driver === "pglite" ? ["database/pglite"] : []);
      if (driver !== "sqlite" && isConfigKept)
        caution(`The configuration was kept, so --driver ${driver} has not changed it.`);
      const install = client && !isInstalled(client) ? `npm install ${client} && ` : "";
      say(variable ? `\nPut your database's address in .env: ${variable}` : "");
      say(`Next: ${install}npx eloquent make:migration && npx eloquent migrate`);
    });
}

import { execFileSync } from "node:child_process";
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { interleaved } from "./measure.ts";

// The same 100 related tables and the same queries on each, for this package and for Drizzle.

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const TSCONFIG = {
  compilerOptions: { target: "ES2022", module: "NodeNext", types: ["node"], strict: true, skipLibCheck: true },
};

type Files = Record<string, string>;

const each = (count: number, make: (own: number, next: number, previous: number) => [string, string]): Files =>
  Object.fromEntries(Array.from({ length: count }, (_, i) => make(i, (i + 1) % count, (i + count - 1) % count)));

function ownProject(count: number, isStrict: boolean): Files {
  return {
    "options.ts": `export {}; ${isStrict ? 'declare module "eloquent-ts" { interface TypeOptions { strict: true } }' : ""}`,
    ...each(count, (own, next, previous) => [
      `M${own}.ts`,
      `import { column, type Infer, Model } from "eloquent-ts";
      import { M${next} } from "./M${next}.js";
      import { M${previous} } from "./M${previous}.js";
      export class M${own} extends Model {
        static schema = {
          id: column("increments"), parent_id: column("int", { notNull: true }), name: column("string", { notNull: true }),
          price: column("decimal"), count: column("int"), live: column("boolean"), timestamps: column("timestamps"),
        };
        children() { return this.hasMany(M${next}, "parent_id"); }
        parent() { return this.belongsTo(M${previous}, "parent_id"); }
      }
      export interface M${own} extends Infer<typeof M${own}.schema> {}
      export async function use(): Promise<unknown[]> {
        const found = await M${own}.with("children.children", "parent").where("name", "a").first();
        const narrow = await M${own}.select("id", "name").where("count", ">", 1).orderBy("name").get();
        const made = await M${own}.create({ name: "a", parent_id: 1 });
        await M${own}.where("id", made.id).update({ count: 2 });
        return [found?.relations.children[0].relations.children[0].name, found?.relations.parent?.price, narrow[0].name];
      }`,
    ]),
  };
}

function drizzleProject(count: number): Files {
  const tables = each(count, (own, next, previous) => [
    `m${own}.ts`,
    `import { relations } from "drizzle-orm";
    import { boolean, integer, numeric, pgTable, serial, timestamp, varchar } from "drizzle-orm/pg-core";
    import { m${next} } from "./m${next}.js";
    import { m${previous} } from "./m${previous}.js";
    export const m${own} = pgTable("m${own}", {
      id: serial().primaryKey(), parent_id: integer().notNull(), name: varchar().notNull(), price: numeric(), count: integer(),
      live: boolean(), created_at: timestamp().notNull().defaultNow(), updated_at: timestamp().notNull().defaultNow(),
    });
    export const r${own} = relations(m${own}, ({ one, many }) => ({
      children: many(m${next}), parent: one(m${previous}, { fields: [m${own}.parent_id], references: [m${previous}.id] }),
    }));`,
  ]);
  const queries = each(count, (own) => [
    `use${own}.ts`,
    `import { eq, gt } from "drizzle-orm";
    import { db } from "./db.js";
    import { m${own} as m } from "./m${own}.js";
    export async function use(): Promise<unknown[]> {
      const found = await db.query.m${own}.findFirst({ with: { children: { with: { children: true } }, parent: true }, where: eq(m.name, "a") });
      const narrow = await db.select({ id: m.id, name: m.name }).from(m).where(gt(m.count, 1)).orderBy(m.name);
      const [made] = await db.insert(m).values({ name: "a", parent_id: 1 }).returning();
      await db.update(m).set({ count: 2 }).where(eq(m.id, made.id));
      return [found?.children[0].children[0].name, found?.parent.price, narrow[0].name];
    }`,
  ]);
  return {
    ...tables,
    ...queries,
    "schema.ts": Object.keys(tables)
      .map((name) => `export * from "./${name.replace(".ts", ".js")}";`)
      .join("\n"),
    "db.ts": `import { drizzle } from "drizzle-orm/node-postgres";
      import * as schema from "./schema.js";
      export const db = drizzle("postgres://", { schema });`,
  };
}

/** Writes a project inside this folder's node_modules, where both libraries can be found. */
function writeProject(name: string, files: Files): string {
  const folder = join(ROOT, "benchmarks/node_modules/.cache", name);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(join(folder, "node_modules"), { recursive: true });
  symlinkSync(ROOT, join(folder, "node_modules/eloquent-ts"));
  const settings = {
    "package.json": '{"type":"module"}',
    "tsconfig.json": JSON.stringify({ ...TSCONFIG, files: Object.keys(files) }),
  };
  for (const [file, text] of Object.entries({ ...files, ...settings })) writeFileSync(join(folder, file), text);
  return folder;
}

function timeToCheck(folder: string): number {
  const start = performance.now();
  execFileSync(process.execPath, [join(ROOT, "node_modules/typescript/bin/tsc"), "--noEmit"], {
    cwd: folder,
    stdio: "inherit",
  });
  return performance.now() - start;
}

/** Drizzle's milliseconds, and over them ours with the strict types and without. */
export async function typeCheckRatios(): Promise<{ baseline: number; ratios: number[] }> {
  const projects = { drizzle: drizzleProject(100), strict: ownProject(100, true), loose: ownProject(100, false) };
  const folders = Object.entries(projects).map(([name, files]) => writeProject(name, files));
  return interleaved(
    5,
    folders.map((folder) => () => timeToCheck(folder)),
  );
}

import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { PrismaBetterSqlite3 } from "@prisma/adapter-better-sqlite3";
import { PrismaMariaDb } from "@prisma/adapter-mariadb";
import { PrismaPg } from "@prisma/adapter-pg";
import { type Contender, familyOf, POOL, type Target } from "../jobs.ts";
import { PRAGMAS } from "./clients.ts";

const KEY = "id Int @id @default(autoincrement())";
const STAMPS = "created_at DateTime @default(now())\nupdated_at DateTime @updatedAt";
const MODELS = {
  users: [KEY, "name String", "email String", STAMPS, "posts posts[]"],
  posts: [
    ...[KEY, "user_id Int", "title String", "body String", "views Int", "published Boolean", STAMPS],
    ...["user users @relation(fields: [user_id], references: [id])", "comments comments[]", "links post_tag[]"],
  ],
  comments: [KEY, "post_id Int", "body String", STAMPS, "post posts @relation(fields: [post_id], references: [id])"],
  tags: [KEY, "name String", "links post_tag[]"],
  post_tag: [
    ...["post_id Int", "tag_id Int", "post posts @relation(fields: [post_id], references: [id])"],
    ...["tag tags @relation(fields: [tag_id], references: [id])", "@@id([post_id, tag_id])"],
  ],
};

function generate(provider: string): string {
  const folder = fileURLToPath(new URL(`../node_modules/.cache/prisma-${provider}/`, import.meta.url));
  const blocks = {
    "generator client": ['provider = "prisma-client-js"', 'output = "./client"', 'previewFeatures = ["relationJoins"]'],
    "datasource db": [`provider = "${provider}"`],
    ...Object.fromEntries(Object.entries(MODELS).map(([name, lines]) => [`model ${name}`, lines])),
  };
  mkdirSync(folder, { recursive: true });
  writeFileSync(
    `${folder}schema.prisma`,
    Object.entries(blocks)
      .map(([head, lines]) => `${head} {\n${lines.join("\n")}\n}\n`)
      .join(""),
  );
  const cli = fileURLToPath(new URL("../node_modules/.bin/prisma", import.meta.url));
  execFileSync(cli, ["generate"], { cwd: folder, stdio: "pipe", env: { ...process.env, CHECKPOINT_DISABLE: "1" } });
  return `${folder}client`;
}

export async function open({ engine, url }: Target): Promise<Contender> {
  const family = familyOf(engine);
  const { PrismaClient } = createRequire(import.meta.url)(generate(family === "pg" ? "postgresql" : family));
  const adapter = {
    // It takes the session's local time for UTC.
    pg: () => new PrismaPg({ connectionString: url, options: "-c TimeZone=UTC", max: POOL, idleTimeoutMillis: 0 }),
    mysql: () => new PrismaMariaDb(`${url.replace("mysql:", "mariadb:")}?connectionLimit=${POOL}`),
    sqlite: () => new PrismaBetterSqlite3({ url }),
  }[family as "pg"]();
  const db = new PrismaClient({ adapter });
  if (family === "sqlite") for (const pragma of PRAGMAS) await db.$queryRawUnsafe(`PRAGMA ${pragma}`);
  // It joins relations by default, except on SQLite, but MariaDB refuses its SQL for that.
  const strategy = engine === "mysql" ? { relationLoadStrategy: "query" } : {};
  const orderBy = { id: "asc" };
  return {
    find: (id) => db.posts.findUnique({ where: { id } }),
    list: (take) => db.posts.findMany({ orderBy, take }),
    family: (take) => db.users.findMany({ ...strategy, include: { posts: true }, orderBy, take }),
    async page(take, number) {
      const where = { published: true };
      const include = {
        user: true,
        comments: true,
        links: { include: { tag: true } },
        _count: { select: { comments: true } },
      };
      const reading = db.posts.findMany({ ...strategy, where, include, orderBy, take, skip: take * (number - 1) });
      const [total, data] = await Promise.all([db.posts.count({ where }), reading]);
      return { total, data };
    },
    related: (row: { links?: { tag: unknown }[]; _count?: { comments: number } }, name) =>
      ({ tags: row.links?.map(({ tag }) => tag), comments_count: row._count?.comments })[name],
    update: (id, title) => db.posts.updateMany({ where: { id }, data: { title } }),
    create: (data) => db.posts.create({ data }),
    async createMany(data) {
      if (family !== "mysql") return db.posts.createManyAndReturn({ data });
      await db.posts.createMany({ data });
      return db.posts.findMany({ orderBy, take: -data.length });
    },
    transact: (id, title, data) =>
      db.$transaction(async (inside: typeof db) => {
        await inside.posts.findUnique({ where: { id } });
        await inside.posts.updateMany({ where: { id }, data: { title } });
        return inside.posts.create({ data });
      }),
  };
}

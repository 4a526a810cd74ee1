import assert from "node:assert/strict";

/** A database and its client. "postgres" is PostgreSQL through postgres.js, and "mysql" is MariaDB. */
export type Engine = "sqlite" | "pg" | "postgres" | "mysql" | "mysql8" | "mongo";

export function familyOf(engine: Engine): "sqlite" | "pg" | "mysql" | "mongo" {
  return engine === "postgres" ? "pg" : engine === "mysql8" ? "mysql" : engine;
}

/** One contender's own database: a SQLite file, or a server's URL. */
export interface Target {
  readonly engine: Engine;
  readonly url: string;
}

/** MongoDB has ObjectIds where SQL has numbers. */
export type Id = number | string;

export interface NewPost {
  user_id: Id;
  title: string;
  body: string;
  views: number;
  published: boolean;
}

export interface Post extends NewPost {
  id?: Id;
  _id?: unknown;
  created_at: Date;
  updated_at: Date;
}

type Named = { name: string };
type Maybe<T> = T | PromiseLike<T>;

/** What each library has to do. Rows come back with real Dates and booleans, and writes keep the timestamps. */
export interface Contender {
  find(id: Id): Maybe<unknown>;
  list(count: number): Maybe<unknown[]>;
  /** The first users, each with its posts. */
  family(count: number): Maybe<unknown[]>;
  /** Published posts by key, each with its user, tags, comments and the number of those; and how many there are in all. */
  page(size: number, number: number): Maybe<{ total: number; data: unknown[] }>;
  /** Finds a relation or a count in a result, for the checks. Default: the property of that name. */
  related?(row: never, name: string): unknown;
  update(id: Id, title: string): Maybe<unknown>;
  create(post: NewPost): Maybe<unknown>;
  createMany(posts: NewPost[]): Maybe<unknown[]>;
  /** A find, an update and a create in one transaction. It gives the new post. */
  transact(id: Id, title: string, post: NewPost): Maybe<unknown>;
}

export const [USERS, POSTS, COMMENTS, TAGS, POOL] = [200, 2000, 6000, 50, 10];
export const SEEDED_AT = new Date("2026-01-02T03:04:05.678Z");

export function idOf(engine: Engine, n: number): Id {
  // Uneven gaps, so that no list of keys is a range.
  const key = 7 * n + (n % 5);
  return engine === "mongo" ? key.toString(16).padStart(24, "0") : key;
}

/** A user's ten posts lie all over the table, as do a post's three comments and two tags. */
export const userOf = (post: number): number => 1 + ((post * 37) % USERS);
export const postOf = (comment: number): number => 1 + ((comment * 389) % POSTS);
export const tagsOf = (post: number): number[] => [1 + (post % 25), 26 + ((post * 7) % 25)];

export function newPost(user: Id, n: number): NewPost {
  return { user_id: user, title: `Post ${n}`, body: "Some text. ".repeat(10), views: n, published: n % 2 === 0 };
}

function keyOf(post: unknown): Id {
  const { id, _id } = post as Post;
  return id ?? String(_id);
}

function checkPost(found: unknown, n: number): void {
  const { title, body, views, published, created_at, updated_at } = found as Post;
  const { user_id: _, ...expected } = newPost(0, n);
  assert.deepEqual({ title, body, views, published }, expected);
  assert.ok(created_at instanceof Date && updated_at instanceof Date);
}

export interface Job {
  run(round: number): Maybe<unknown>;
  check(result: never, round: number): Maybe<void>;
}

export const JOB_NAMES = [
  "find",
  "list",
  "eager",
  "page",
  "update",
  "create",
  "createMany",
  "transaction",
  "concurrent",
] as const;
export type JobName = (typeof JOB_NAMES)[number];

export function jobsFor(engine: Engine, contender: Contender): Record<JobName, Job> {
  const ids = Array.from({ length: POSTS + 1 }, (_, n) => idOf(engine, n));
  // Reads use the first half of the posts, and writes the second.
  const [read, written] = [(i: number): number => 1 + ((i * 389) % 1000), (i: number): number => 1000 + read(i)];
  const related = <T>(row: unknown, name: string): T =>
    (contender.related?.(row as never, name) ?? (row as Record<string, unknown>)[name]) as T;
  const author = ids[USERS] as Id;
  const [one, many] = [newPost(author, 7), Array.from({ length: 1000 }, (_, n) => newPost(author, n))];
  const checkStored = async (post: unknown, n: number): Promise<void> => {
    checkPost(post, n);
    checkPost(await contender.find(keyOf(post)), n);
  };
  const checkUpdated = async (i: number): Promise<void> => {
    const { title, updated_at } = (await contender.find(ids[written(i)] as Id)) as Post;
    assert.deepEqual([title, updated_at > SEEDED_AT], [`Edit ${i}`, true]);
  };
  return {
    find: {
      run: (i) => contender.find(ids[read(i)] as Id),
      check(post: Post, i) {
        checkPost(post, read(i));
        assert.deepEqual(post.created_at, SEEDED_AT);
      },
    },
    list: {
      run: () => contender.list(1000),
      check(posts: Post[]) {
        assert.equal(posts.length, 1000);
        for (const [i, post] of posts.entries()) checkPost(post, i + 1);
      },
    },
    eager: {
      run: () => contender.family(100),
      check(users: { posts: Post[] }[]) {
        assert.equal(users.length, 100);
        for (const [i, user] of users.entries()) {
          const posts = [...related<Post[]>(user, "posts")];
          assert.equal(posts.length, 10);
          for (const post of posts) checkPost(post, userOf(post.views) === i + 1 ? post.views : -1);
        }
      },
    },
    page: {
      run: (i) => contender.page(20, 1 + (i % 10)),
      check({ total, data }: { total: number; data: Post[] }, i) {
        assert.deepEqual([total, data.length], [POSTS / 2, 20]);
        for (const [j, post] of data.entries()) {
          const n = 2 * (20 * (i % 10) + j + 1);
          checkPost(post, n);
          const [user, comments] = [related<Post & Named>(post, "user"), [...related<Post[]>(post, "comments")]];
          const tags = [...related<Named[]>(post, "tags")].map(({ name }) => name);
          assert.deepEqual(
            [user.name, tags.sort()],
            [
              `User ${userOf(n)}`,
              tagsOf(n)
                .map((tag) => `Tag ${tag}`)
                .sort(),
            ],
          );
          assert.deepEqual([comments.length, Number(related(post, "comments_count"))], [3, 3]);
          assert.ok([user, ...comments].every(({ created_at }) => created_at instanceof Date));
        }
      },
    },
    update: { run: (i) => contender.update(ids[written(i)] as Id, `Edit ${i}`), check: (_, i) => checkUpdated(i) },
    create: { run: () => contender.create(one), check: (post) => checkStored(post, 7) },
    createMany: {
      run: () => contender.createMany(many),
      async check(posts: Post[]) {
        assert.equal(new Set(posts.map(keyOf)).size, 1000);
        await checkStored(posts[999], 999);
      },
    },
    transaction: {
      run: (i) => contender.transact(ids[written(i)] as Id, `Edit ${i}`, one),
      async check(post, i) {
        await checkUpdated(i);
        await checkStored(post, 7);
      },
    },
    concurrent: {
      run: () =>
        Promise.all(
          Array.from({ length: 32 }, async (_, caller) => {
            let post: unknown;
            for (let step = 0; step < 4; step++) post = await contender.find(ids[read(caller + step)] as Id);
            return post;
          }),
        ),
      check(posts: Post[]) {
        for (const [caller, post] of posts.entries()) checkPost(post, read(caller + 3));
      },
    },
  };
}

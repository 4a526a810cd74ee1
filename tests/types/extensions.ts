// This file is compiled by types.test.ts, and never run. Each @ts-expect-error is a line that must not compile.
import { column, configure, defineColumnType, defineMixin, type Infer, Model, mixin, Query } from "eloquent-ts";
import { defineDriver } from "eloquent-ts/driver";

export const link = defineColumnType({
  name: "link",
  base: column("string"),
  convert: (input) => new URL(String(input)),
  toDatabase: (value) => value.href,
  fromDatabase: (text) => new URL(text),
});

defineColumnType({
  name: "wrong",
  base: column("int"),
  convert: String,
  // @ts-expect-error The base holds numbers.
  toDatabase: (value) => value,
  fromDatabase: String,
});

export const Pinnable = defineMixin({
  name: "Pinnable",
  options: { atFirst: false },
  columns: { pinned: column("boolean", { notNull: true, default: false }) },
  scopes: { pinnedIs: (query, pinned: boolean) => query.where("pinned", pinned) },
  hooks: { beforeCreate: (model, { atFirst }) => model.pinned || atFirst },
  methods: {
    isPinned(): boolean {
      return this.pinned;
    },
  },
});

export class SiteQuery extends Query<Site> {
  async hosts(this: SiteQuery): Promise<string[]> {
    return (await this.pluck("home")).map(({ host }) => host);
  }
}

export class Site extends Model {
  static queryClass = SiteQuery;
  static schema = {
    id: column("increments"),
    home: column(link, { notNull: true }),
    feed: column(link),
    pin: mixin(Pinnable, { atFirst: true }),
  };
  mirrors() {
    return this.hasMany(Site);
  }
}
export interface Site extends Infer<typeof Site.schema> {}

const site = await Site.query().pinnedIs(true).where("home", new URL("https://example.com")).firstOrFail();
site.home satisfies URL;
site.isPinned() satisfies boolean;
site.pinned satisfies boolean;
(await Site.where("pinned", true).pinnedIs(true).orderBy("id").hosts()) satisfies string[];
(await site.mirrors().pinnedIs(false).hosts()) satisfies string[];
(await Site.min("home")) satisfies URL | null;

// @ts-expect-error It may be null.
site.feed satisfies URL;
// @ts-expect-error The scope takes a boolean.
Site.query().pinnedIs("yes");
// @ts-expect-error The mixin has no such option.
mixin(Pinnable, { atLast: true });
// @ts-expect-error A link is no number.
await Site.create({ home: 1 });

const connect = () => ({ query: () => ({ rows: [], columns: [], affectedRows: 0 }), close() {} });
configure({ connections: { main: { driver: defineDriver({ name: "own", dialect: "mysql", connect }) } } });
// @ts-expect-error There is no such dialect.
defineDriver({ name: "own", dialect: "oracle", connect });

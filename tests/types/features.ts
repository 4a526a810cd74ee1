// Compiled by types.test.ts with the strict types and without, and never run.
import {
  beginTransaction,
  column,
  db,
  defineFactory,
  type Infer,
  load,
  loadCount,
  Migrator,
  Model,
  type Query,
  type QueryOf,
  raw,
  Service,
  virtual,
} from "eloquent-ts";
import { Controller, defineRoutes, ResourceController } from "eloquent-ts/http";

type Same<A, B> = [A] extends [B] ? ([B] extends [A] ? (0 extends 1 & A ? false : true) : false) : false;
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...proof: Same<Actual, Expected> extends true ? [] : [never]
) => void;

export class Folder extends Model {
  static schema = {
    id: column("increments"),
    parent_id: column("int"),
    name: column("string"),
    secret: virtual("string"),
    settings: column("json").as<{ tools: string[] }>(),
  };
  static scopeLast(query: Query<Folder>) {
    return query.orderByDesc("id");
  }
  below() {
    return this.descendants("parent_id").where("name", "!=", "hidden");
  }
  parent() {
    return this.belongsTo(Folder).withDefault({ name: "Root" });
  }
  files() {
    return this.hasMany(File).chaperone();
  }
  readers() {
    return this.belongsToMany(File).using(Grant).as("grant");
  }
  async duplicate() {
    return Folder.create({ name: this.name });
  }
}
export interface Folder extends Infer<typeof Folder.schema> {}

export class File extends Model {
  static schema = { id: column("increments"), folder_id: column("int"), title: column("string") };
  folder() {
    return this.belongsTo(Folder);
  }
  subject() {
    return this.morphTo<Folder | File>();
  }
}
export interface File extends Infer<typeof File.schema> {}

export class Grant extends Model {
  static schema = {
    file_id: column("int", { primary: true }),
    folder_id: column("int", { primary: true }),
    level: column("int", { notNull: true }),
  };
}
export interface Grant extends Infer<typeof Grant.schema> {}

export async function usage(folder: Folder, file: File, plain: Query<File>, text: string): Promise<void> {
  await Folder.create({ name: "a", secret: "b", parent: folder, files: [file, { title: "t", folder: { name: "x" } }] });
  // @ts-expect-error
  Folder.create({ files: [{ titel: "t" }] });
  // @ts-expect-error
  Folder.create({ files: { title: "t" } });

  is<File[]>()(await File.find([1, 2]));
  is<File[]>()(await File.where("title", "a").findOrFail([1, 2]));
  is<File | null>()(await File.find(JSON.parse(text)));
  is<Grant | null>()(await Grant.find([1, 2]));
  is<Grant[]>()(await Grant.find([[1, 2]]));
  is<(File | null)[]>()(await Promise.all([1, 2].map(plain.find, plain)));
  const scoped: QueryOf<typeof File> = plain;
  is<File | null>()(await scoped.last());
  is<File | null>()(await File.passthrough({}).last());
  is<File | null>()(await File.last());
  is<string>()(File.describe().table);
  is<boolean>()(await file.saveQuietly());
  is<Folder[]>()(await Folder.query().last().get());
  is<File[]>()(await File.where("id", 1).updateReturning({ title: "a" }));
  for await (const one of File.lazy()) is<File>()(one);
  await File.where([["id", ">", 1]])
    .whereAny(["title"], "like", "a%")
    .whereNull(["title", "folder_id"])
    .whereIn("id", (query) => query.select("file_id").from("grants"))
    .whereBelongsTo(folder)
    .joinRelation("folder", (query) => query.where("name", "a"))
    .orderBy("folder.name");
  await Folder.where("settings->tools[1]", "saw").update({ name: File.select("title").limit(1) });
  await folder.update({ "settings->tools": [], name: raw("upper(name)") });
  await File.upsert({ id: 1 }, "id", ["title", { folder_id: raw("1") }]);
  await db().fromSub(File.select("id"), "ids").count();
  // @ts-expect-error
  File.joinRelation("foldr");
  // @ts-expect-error
  File.whereAny(["titel"], "a");

  const tree = await Folder.with("below.files", "parent", "readers").firstOrFail();
  const below: Folder[] = tree.relations.below;
  is<string | null>()(tree.relations.below[0].relations.files[0].title);
  is<Folder>()(tree.relations.parent);
  is<Folder>()(await folder.parent());
  is<number>()(tree.relations.readers[0].grant.level);
  is<string | null | undefined>()(
    (await Folder.with({ files: ["folder"] }))[0].relations.files[0].relations.folder?.name,
  );
  is<File[]>()((await Folder.withWhereHas("files", (query) => query.where("title", "a")))[0].relations.files);
  is<File[]>()((await load(below, "files"))[0].relations.files);
  is<number>()((await loadCount(below, "files"))[0].files_count);
  await File.with({ subject: (query) => query.constrain(Folder, (folders) => folders.with("files")) });
  // @ts-expect-error
  Folder.with({ files: ["foldr"] });
  // @ts-expect-error
  load(below, "fils");

  await defineFactory(File, () => ({ folder_id: folder, title: ({ folder_id }) => `In ${folder_id}` })).create();
  await new Migrator().push([Folder, File]);
  await using trx = await beginTransaction();
  is<number>()(await trx.run(() => File.count()));
}

class Search extends Controller {
  index() {
    is<number>()(this.param("year", "integer"));
    is<string[] | undefined>()(this.param("tags", "string[]", { required: false }));
    is<"new" | "top">()(this.param("order", "string", { enum: ["new", "top"], default: "new" }));
    is<{ title: string | null }>()(this.params(File, { only: ["title"] }));
    // @ts-expect-error
    this.params(File, { only: ["titel"] });
    return File.create(this.params(File));
  }
}

class Files extends ResourceController<File> {
  readonly service = new Service(File);
  override params() {
    return { ...super.params(), folder_id: 1 };
  }
}

defineRoutes((router) => {
  router.get("search", Search, "index");
  router.resources("files", Files);
});

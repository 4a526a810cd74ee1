// The style in which attributes are typed by hand. It is compiled by types.test.ts, and never run.
import { CacheManager, column, Model, registerModels, relation, setupCache } from "eloquent-ts";
import { type ModelInstance, MongoModel, SqlModel } from "eloquent-ts/Model";

type MemberAttrs = { id?: number; nick?: string; is_active?: boolean; status?: string };
type EssayAttrs = { id?: number; heading?: string; member_id?: number; seen_at?: string | Date | null };

export class Member extends SqlModel<MemberAttrs> {
  static tableName = "members";
  static connectionName = process.env.DB_CONNECTION ?? "sqlite";
  static morphAlias = "members";
  static schema = {
    id: column("increments", undefined, { primary: true }),
    essays: relation("hasMany", "Essay", { foreignKey: "member_id" }),
  };
  static modelEvents = { beforeCreate: async (data: Record<string, unknown>) => void data };
  protected casts = { is_active: "boolean" } as const;

  constructor() {
    super("members", process.env.DB_CONNECTION ?? "sqlite");
  }

  essays() {
    // biome-ignore lint/suspicious/noExplicitAny: code that was written for an untyped ORM has such casts.
    return this.hasMany(Essay as any, "member_id");
  }
}
export interface Member extends ModelInstance<MemberAttrs> {}

export class Essay extends SqlModel<EssayAttrs> {
  static database = {
    foreignKeys: [
      {
        column: "member_id",
        references: { table: "members", column: "id" },
        onDelete: "CASCADE",
        name: "essays_member_fk",
      },
    ],
    indexes: [{ type: "unique", columns: ["member_id", "heading"], name: "essays_heading_unique" }],
  };
}

export class Place extends MongoModel<{ label?: string }> {
  static connectionName = "mongo";
}

export async function calls(key: number | string, data: Record<string, unknown>): Promise<unknown[]> {
  setupCache();
  registerModels([Member, Essay, Place]);
  Member.addGlobalScope("active", (records) => records.filter((record) => record.is_active === true));
  const member = await Member.findOneBy("nick", "a");
  await member?.load?.("essays");
  member?.update(data);
  await member?.patch({ nick: "b" });
  const loose = new Member() as Member & {
    load?: (...relations: string[]) => Promise<Member>;
    restore?: (value: number | string) => Promise<void>;
    onlyTrashed?: () => Promise<unknown[]>;
    sync?: (
      table: string,
      foreignKey: string,
      relatedKey: string,
      id: number | string,
      ids: (number | string)[],
    ) => Promise<void>;
  };
  await CacheManager.set("key", await Member.where("is_active", true).get(), 60);
  // @ts-expect-error
  Essay.where("headline", "a");
  return [
    await Essay.where("heading", "a").orderBy("created_at", "desc").limit(10).get(),
    (await Place.findOneBy("label", "a"))?.toJSON?.().length,
    await Member.createMany([data]),
    await Member.updateMany([key], { status: "off" }),
    await Member.patchMany([{ id: 1, nick: "c" }]),
    await Member.deleteById(key),
    await new Member().find(key),
    await loose.load?.("essays", "other"),
    await loose.restore?.(key),
    await loose.onlyTrashed?.(),
    await loose.sync?.("pivot", "a", "b", key, [key]),
  ];
}

/** Members that a model had before the package had any of these names. */
export class Category extends Model {
  static async last(): Promise<string> {
    return "last";
  }
  static from(row: object): Category {
    return Object.assign(new Category(), row);
  }
  static describe(): string {
    return "A category";
  }
  async descendants(): Promise<Category[]> {
    return [];
  }
  ancestors() {
    return this.belongsToMany(Category, "closure", "child_id", "parent_id");
  }
  async saveQuietly(): Promise<void> {
    await Category.withoutEvents(() => this.save());
  }
}

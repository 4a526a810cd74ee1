import { DataTypes, Sequelize } from "sequelize";
import { type Contender, POOL, type Target } from "../jobs.ts";
import { PRAGMAS } from "./clients.ts";

export async function open({ engine, url }: Target): Promise<Contender> {
  const options = { logging: false, define: { createdAt: "created_at", updatedAt: "updated_at" } };
  const sequelize =
    engine === "sqlite"
      ? new Sequelize({ ...options, dialect: "sqlite", storage: url })
      : new Sequelize(url, { ...options, pool: { max: POOL, idle: 3_600_000 } });
  if (engine === "sqlite") for (const pragma of PRAGMAS) await sequelize.query(`PRAGMA ${pragma}`);
  const { STRING, TEXT, INTEGER, BOOLEAN } = DataTypes;
  const User = sequelize.define("user", { name: STRING, email: STRING });
  const Post = sequelize.define("post", { title: STRING, body: TEXT, views: INTEGER, published: BOOLEAN });
  User.hasMany(Post, { foreignKey: "user_id" });
  return {
    find: (id) => Post.findByPk(id),
    list: (limit) => Post.findAll({ order: ["id"], limit }),
    family: (limit) => User.findAll({ include: { model: Post, separate: true }, order: ["id"], limit }),
    update: (id, title) => Post.update({ title }, { where: { id } }),
    create: (post) => Post.create({ ...post }),
    createMany: (posts) => Post.bulkCreate(posts as never[]),
    transact: (id, title, post) =>
      sequelize.transaction(async (transaction) => {
        await Post.findByPk(id, { transaction });
        await Post.update({ title }, { where: { id }, transaction });
        return Post.create({ ...post }, { transaction });
      }),
  };
}

import { column, Model, ModelNotFoundError, mixin } from "eloquent-ts";
import { beforeAll, expect, test } from "vitest";
import { eachEngine, failure } from "../support/engines.ts";

// The `or` forms, the aliases, and other methods that the larger tests do not happen to call.

class Team extends Model {
  static schema = { id: column("increments"), name: column("string") };
  players() {
    return this.hasMany(Player);
  }
  veteran() {
    return this.hasOne(Player).oldestOfMany("born");
  }
  cups() {
    return this.belongsToMany(Cup).withPivot({ place: column("int") });
  }
}
class Player extends Model {
  static schema = {
    id: column("increments"),
    name: column("string"),
    goals: column("int"),
    born: column("datetime"),
    tags: column("json"),
    timestamps: mixin("Timestamps"),
  };
  team() {
    return this.belongsTo(Team);
  }
}
class Cup extends Model {
  static schema = { id: column("increments") };
}

eachEngine(
  [Team, Player, Cup],
  (engine) => {
    beforeAll(async () => {
      const [red, blue] = await Team.createMany(["red", "blue", "empty"].map((name) => ({ name })));
      const player = (name, goals, born, tags) => Player.make({ name, goals, born: new Date(born), tags });
      await red.players().saveMany([player("ann", 0, "1990-01-05", ["a"]), player("bob", 2, "1985-06-15", ["b"])]);
      await blue
        .players()
        .saveMany([player("cyd", 9, "2000-12-25", ["a", "b"]), player("dee", null, "2001-12-05", ["c"])]);
      await Cup.createMany([{}, {}, {}]);
      await red.cups().attach({ 1: { place: 1 }, 2: { place: 2 }, 3: { place: null } });
    });

    const ids = async (query) => (await query.orderBy("id").get()).map(({ id }) => id);
    const blue = () => Team.where("name", "blue").whereColumn("id", "players.team_id");

    test.each([
      ["orWhereNot", ["goals", "<", 9], [1, 3]],
      ["orWhereIn", ["goals", [2, 9]], [1, 2, 3]],
      ["orWhereNotIn", ["goals", [0, 2]], [1, 3]],
      ["orWhereNotNull", ["goals"], [1, 2, 3]],
      ["orWhereBetween", ["goals", [1, 2]], [1, 2]],
      ["orWhereNotBetween", ["goals", [0, 2]], [1, 3]],
      ["orWhereLike", ["name", "D%"], [1, 4]],
      ["orWhereNotLike", ["name", "%d%"], [1, 2]],
      ["orWhereColumn", ["goals", "id"], [1, 2]],
      ["orWhereDate", ["born", "2000-12-25"], [1, 3]],
      ["orWhereYear", ["born", ">", 2000], [1, 4]],
      ["orWhereMonth", ["born", 12], [1, 3, 4]],
      ["orWhereDay", ["born", 15], [1, 2]],
      ["orWhereJsonDoesntContain", ["tags", "b"], [1, 4]],
      ["orWhereRelation", ["team", "name", "blue"], [1, 3, 4]],
      ["orWhereExists", [blue], [1, 3, 4]],
      ["orWhereNotExists", [blue], [1, 2]],
    ])("%s adds its rows to those of an earlier condition", async (method, args, expected) => {
      const given = args.map((one) => (typeof one === "function" ? one() : one));
      expect(await ids(Player.where("name", "ann")[method](...given))).toEqual(expected);
    });

    test("the or forms of has add their rows too", async () => {
      const [red, scorer] = [() => Team.where("name", "red"), (query) => query.where("goals", ">", 5)];
      const queries = [
        red().orDoesntHave("players"),
        red().orWhereHas("players", scorer),
        Team.whereKey(2).orWhereDoesntHave("players", scorer),
      ];
      expect(await Promise.all(queries.map(ids))).toEqual([
        [1, 3],
        [1, 2],
        [1, 2, 3],
      ]);
    });

    test("orHaving keeps the groups that match either condition", async () => {
      const teams = (least) =>
        Player.groupBy("team_id")
          .having("max(goals)", 2)
          .orHaving("sum(goals)", ">=", least)
          .orderBy("team_id")
          .pluck("team_id");
      expect([await teams(9), await teams(10)]).toEqual([[1, 2], [1]]);
    });

    test("oldest, skip and take choose a window", async () => {
      expect([await Player.oldest("born").skip(1).take(2).pluck("name"), await Player.oldest().value("name")]).toEqual([
        ["ann", "cyd"],
        "ann",
      ]);
    });

    test("firstOrFail and findOneByOrFail give the row, or throw", async () => {
      expect([(await Team.orderBy("id").firstOrFail()).name, (await Team.findOneByOrFail("name", "blue")).id]).toEqual([
        "red",
        2,
      ]);
      for (const missing of [() => Team.where("name", "x").firstOrFail(), () => Team.findOneByOrFail("name", "x")])
        expect(await failure(missing)).toBeInstanceOf(ModelNotFoundError);
    });

    test("oldestOfMany gives each parent its earliest row", async () => {
      const teams = await Team.with("veteran").orderBy("id").get();
      expect(teams.map(({ relations }) => relations.veteran?.name)).toEqual(["bob", "cyd", undefined]);
    });

    test("the pivot's conditions choose links", async () => {
      const red = await Team.find(1);
      const queries = [
        red.cups().wherePivotIn("place", [1]),
        red.cups().wherePivotNotIn("place", [1]),
        red.cups().wherePivotNull("place"),
        red.cups().wherePivotNotNull("place"),
      ];
      expect(await Promise.all(queries.map(ids))).toEqual([[1], [2], [3], [1, 2]]);
    });

    test.skipIf(engine.isMongo)("raw conditions, orOn and rightJoin work in SQL", async () => {
      const either = (join) => join.on("teams.id", "players.team_id").orOn("teams.id", "players.goals");
      expect([
        await ids(Player.where("name", "ann").orWhereRaw("goals > ?", [5])),
        await Player.groupBy("team_id").havingRaw("SUM(goals) > ?", [5]).pluck("team_id"),
        await Player.join("teams", either).where("name", "bob").orderBy("teams.id").pluck("teams.name"),
        await Player.rightJoin("teams", "teams.id", "players.team_id").whereNull("players.id").pluck("teams.name"),
      ]).toEqual([[1, 3], [2], ["red", "blue"], ["empty"]]);
    });
  },
  { keepRows: true },
);

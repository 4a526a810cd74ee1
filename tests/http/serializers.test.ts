import { column, defineFactory, Model, objectSerializer, seedFactories, serialize, serializer } from "eloquent-ts";
import { countQueries } from "eloquent-ts/testing";
import { expect, test } from "vitest";
import { eachEngine, failure } from "../support/engines.ts";

class Host extends Model {
  static hidden = ["token"];
  static schema = { name: column("string"), token: column("string") };
  places() {
    return this.hasMany(Place);
  }
  badges() {
    return this.belongsToMany(Badge).withPivot({ year: column("int") });
  }
}
class Badge extends Model {
  static schema = { name: column("string") };
}
class Place extends Model {
  static serializers = { summary: () => Summary, full: () => Full };
  static schema = {
    name: column("string"),
    rating: column("float"),
    price: column("decimal", { scale: 3 }),
    opened: column("datetime"),
  };
  host() {
    return this.belongsTo(Host);
  }
  rooms() {
    return this.hasMany(Room).orderBy("type");
  }
}
class Room extends Model {
  static serializers = { guest: () => RoomSerializer };
  static schema = { type: column("string") };
}
class Bedroom extends Room {
  static serializers = { guest: () => serializer(Bedroom).attribute("type").rendersMany("beds", { serializer: Bed }) };
  static schema = { beds: column("json") };
}

const Bed = objectSerializer().customAttribute("label", (bed, { lang }) => `${lang}:${bed}`);
const RoomSerializer = serializer(Room).attribute("type", { default: "plain" });
const Summary = serializer(Place)
  .attribute("name", { as: "title" })
  .attribute("rating", { precision: 1 })
  .attribute("price", { precision: 2, default: "0" });
const Full = Summary.attribute("opened")
  .delegatedAttribute("host", "name", { as: "by", default: "nobody" })
  .rendersMany("rooms", { serializer: "guest", as: "spaces" })
  .customAttribute("extra", ({ name }) => ({ length: name.length }), { flatten: true });

const HostFactory = defineFactory(Host, ({ faker }) => ({ name: faker.person.fullName() }), { secret: { token: "t" } });
const PlaceFactory = defineFactory(Place, ({ sequence }) => ({ name: `place ${sequence}`, host_id: HostFactory }));

eachEngine(
  [Host, Badge, Place, Room, Bedroom],
  () => {
    test("serializers compose, follow inheritance, and preload exactly what they touch", async () => {
      const place = await Place.create({ name: "Hut", rating: 4.65, price: "-1.005", opened: new Date(0) });
      await Promise.all([place.rooms().create({}), place.rooms().save(Bedroom.make({ beds: ["cot"] }))]);
      expect((await failure(() => Full.render(place))).message).toContain("preloadFor");
      let loaded;
      expect([
        await countQueries(() => Place.preloadFor("summary").get()),
        await countQueries(async () => {
          loaded = await Place.preloadFor("full").eagerStrategy("separate");
        }),
      ]).toEqual([1, 2]);
      const summary = { title: "Hut", rating: 4.7, price: "-1.01" };
      expect([Summary.render(place), ...serialize(loaded, "full", { lang: "en" })]).toEqual([
        summary,
        {
          ...summary,
          opened: "1970-01-01T00:00:00.000Z",
          by: "nobody",
          length: 3,
          spaces: [{ type: "plain" }, { type: "Bedroom", beds: [{ label: "en:cot" }] }],
        },
      ]);
    });

    test("a hidden field cannot be serialized, and a relation can be flattened", async () => {
      const place = await (await PlaceFactory.for(HostFactory.state("secret").state({ name: "Ann" })).create()).load(
        "host",
      );
      expect(serializer(Place).rendersOne("host", { flatten: true }).render(place)).toEqual({
        id: place.host_id,
        name: "Ann",
      });
      expect(
        (await failure(() => serializer(Place).delegatedAttribute("host", "token").render(place))).message,
      ).toContain("hidden");
    });

    test("factories make related models, take turns, and repeat under a seed", async () => {
      const badges = defineFactory(Badge, () => ({}));
      const hosts = await HostFactory.count(2)
        .has(PlaceFactory.count(3).sequence({ rating: 1 }, { rating: 2 }))
        .has(badges, "badges", { year: 2026 })
        .create();
      expect([
        await Host.count(),
        await hosts[1].places().sum("rating"),
        (await hosts[0].badges())[0].pivot.year,
      ]).toEqual([2, 4, 2026]);
      expect([
        (await (await PlaceFactory.create({ name: "own" })).host()).exists,
        await countQueries(() => PlaceFactory.count(2).make()),
      ]).toEqual([true, 0]);
      const seeded = () => [seedFactories(1), HostFactory.make().name, PlaceFactory.make().name];
      expect(seeded()).toEqual(seeded());
    });
  },
  { engines: ["sqlite", "mongo"] },
);

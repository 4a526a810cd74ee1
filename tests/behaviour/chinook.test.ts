import { column, Model, registerModels } from "eloquent-ts";
import { countQueries } from "eloquent-ts/testing";
import { beforeAll, describe, expect, test } from "vitest";
import { hasChinook, ROW_COUNTS, readChinook } from "../support/chinook.ts";
import { DATABASES, eachEngine } from "../support/engines.ts";

const data = hasChinook ? JSON.parse(readChinook("data.json")) : {};
const key = () => column("increments");
const texts = (...names) => Object.fromEntries(names.map((name) => [name, column("string")]));
const address = (prefix = "") =>
  texts(...["Address", "City", "State", "Country", "PostalCode"].map((name) => prefix + name));
const person = () => ({ ...texts("FirstName", "LastName", "Phone", "Fax", "Email"), ...address() });

function chinookModels(inMemory) {
  class Genre extends Model {
    static schema = { GenreId: key(), ...texts("Name") };
  }
  class MediaType extends Model {
    static schema = { MediaTypeId: key(), ...texts("Name") };
  }
  class Artist extends Model {
    static schema = { ArtistId: key(), ...texts("Name") };
    albums() {
      return this.hasMany(Album, "ArtistId");
    }
    tracks() {
      return this.hasManyThrough(Track, Album, "ArtistId", "AlbumId");
    }
  }
  class Album extends Model {
    static schema = { AlbumId: key(), ArtistId: column("int"), ...texts("Title") };
    tracks() {
      return this.hasMany(Track, "AlbumId");
    }
  }
  class Track extends Model {
    static schema = {
      TrackId: key(),
      ...texts("Name", "Composer"),
      Milliseconds: column("int"),
      Bytes: column("int"),
      UnitPrice: column("decimal"),
      AlbumId: column("int"),
    };
    genre() {
      return this.belongsTo(Genre, "GenreId");
    }
    mediaType() {
      return this.belongsTo(MediaType, "MediaTypeId");
    }
  }
  class Employee extends Model {
    static schema = {
      EmployeeId: key(),
      ...person(),
      ...texts("Title"),
      BirthDate: column("datetime"),
      HireDate: column("datetime"),
    };
    reports() {
      return this.hasMany(Employee, "ReportsTo").orderBy("EmployeeId");
    }
  }
  class Customer extends Model {
    static schema = { CustomerId: key(), ...person(), ...texts("Company") };
    supportRep() {
      return this.belongsTo(Employee, "SupportRepId");
    }
    invoices() {
      return this.hasMany(Invoice, "CustomerId");
    }
    lines() {
      return this.through(this.invoices()).has("lines");
    }
    tracks() {
      return this.through(this.lines()).has("track");
    }
  }
  class Invoice extends Model {
    static schema = {
      InvoiceId: key(),
      InvoiceDate: column("datetime"),
      ...address("Billing"),
      Total: column("decimal"),
    };
    lines() {
      return this.hasMany(InvoiceLine, "InvoiceId");
    }
  }
  class InvoiceLine extends Model {
    static schema = { InvoiceLineId: key(), UnitPrice: column("decimal"), Quantity: column("int") };
    track() {
      return this.belongsTo(Track, "TrackId");
    }
  }
  class Playlist extends Model {
    static schema = { PlaylistId: key(), ...texts("Name") };
    tracks() {
      return this.belongsToMany(Track, "playlist_tracks", "PlaylistId", "TrackId");
    }
  }
  class PlaylistTrack extends Model {
    static schema = { PlaylistId: column("int", { primary: true }), TrackId: column("int", { primary: true }) };
  }
  const models = {
    Genre,
    MediaType,
    Artist,
    Album,
    Track,
    Employee,
    Customer,
    Invoice,
    InvoiceLine,
    Playlist,
    PlaylistTrack,
  };
  if (inMemory) for (const [name, model] of Object.entries(models)) model.rows = data[name];
  return models;
}

function answers(models) {
  const { Artist, Album, Track, Employee, Customer, Invoice, Playlist } = models;

  test("every row reads back exactly", async () => {
    const expected = (value, name) =>
      /Price|Total/.test(name) ? value.toFixed(2) : /Date/.test(name) ? new Date(`${value}Z`) : value;
    for (const [name, model] of Object.entries(models)) {
      const keys = Object.keys(data[name][0]).slice(0, name === "PlaylistTrack" ? 2 : 1);
      const rows = await keys.reduce((query, one) => query.orderBy(one), model.query());
      const source = data[name].toSorted((a, b) => keys.reduce((sign, one) => sign || a[one] - b[one], 0));
      expect(rows).toHaveLength(ROW_COUNTS[name]);
      expect(rows.map((row) => ({ ...row }))).toEqual(
        source.map((row) => Object.fromEntries(Object.entries(row).map(([one, value]) => [one, expected(value, one)]))),
      );
    }
  });

  test("money adds up exactly", async () => {
    expect(await Invoice.sum("Total")).toBe("2328.60");
    const top = await Invoice.select("BillingCountry", "sum(Total) as total")
      .groupBy("BillingCountry")
      .orderByDesc("total")
      .limit(2);
    expect(top.map(Object.values)).toEqual([
      ["USA", "523.06"],
      ["Canada", "303.96"],
    ]);
  });

  test("questions about relations", async () => {
    const most = async (relation, count) => [
      ...(await Artist.withCount(`${relation} as n`)
        .orderByDesc("n")
        .orderBy("ArtistId")
        .limit(count)
        .pluck("n", "Name")),
    ];
    expect(await Artist.doesntHave("albums").count()).toBe(71);
    expect(await most("albums", 3)).toEqual([
      ["Iron Maiden", 21],
      ["Led Zeppelin", 14],
      ["Deep Purple", 11],
    ]);
    expect(await most("tracks", 2)).toEqual([
      ["Iron Maiden", 213],
      ["U2", 135],
    ]);
    expect([await Playlist.doesntHave("tracks").count(), await (await Playlist.find(1)).tracks().count()]).toEqual([
      4, 3290,
    ]);
    for (const path of ["invoices.lines.track.genre", "tracks.genre"])
      expect(await Customer.whereRelation(path, "Name", "Jazz").count()).toBe(32);
    expect([
      await (await Employee.find(2)).reports().pluck("EmployeeId"),
      await Track.where("Composer", "").count(),
    ]).toEqual([[3, 4, 5], 977]);
  });

  test("eager loads take one query for each relation", async () => {
    const total = (parents) => parents.reduce((sum, { relations }) => sum + relations.tracks.length, 0);
    const counts = [
      await countQueries(async () =>
        expect(total(await Album.with({ tracks: (q) => q.orderByDesc("Milliseconds").limit(2) }))).toBe(612),
      ),
      await countQueries(async () => expect(total(await Playlist.with("tracks.genre"))).toBe(8715)),
      await countQueries(async () => expect(total(await Artist.with("tracks", "albums"))).toBe(3503)),
    ];
    expect(counts).toEqual(Artist.usesSushi() ? [0, 0, 0] : [2, 3, 3]);
  });
}

describe.runIf(hasChinook)("Chinook", () => {
  const stored = chinookModels(false);
  eachEngine(
    Object.values(stored),
    () => {
      beforeAll(async () => {
        for (const [name, model] of Object.entries(stored)) await model.createMany(data[name]);
      });
      answers(stored);
    },
    { engines: [...DATABASES, "sqlite3"], keepRows: true },
  );

  describe("memory", () => {
    const inMemory = chinookModels(true);
    beforeAll(() => registerModels(Object.values(inMemory)));
    answers(inMemory);
  });
});

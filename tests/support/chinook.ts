import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** The public Chinook database (lerocha/chinook-database, MIT), which is not kept in this repository. */
export const CHINOOK_DIR = process.env.CHINOOK_DIR;
export const hasChinook = Boolean(CHINOOK_DIR) && existsSync(join(CHINOOK_DIR, "data.json"));
if (!hasChinook) console.warn("Skipping the Chinook tests: set CHINOOK_DIR to run them.");

export function readChinook(file) {
  return readFileSync(join(CHINOOK_DIR, file), "utf8").replace(/^\uFEFF/, "");
}

export const ROW_COUNTS = {
  Genre: 25,
  MediaType: 5,
  Artist: 275,
  Album: 347,
  Track: 3503,
  Employee: 8,
  Customer: 59,
  Invoice: 412,
  InvoiceLine: 2240,
  Playlist: 18,
  PlaylistTrack: 8715,
};

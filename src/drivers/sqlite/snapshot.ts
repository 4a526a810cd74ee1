import { fs } from "../../builtins.js";

// SQLite reads a database in WAL mode through side files, which it cannot make in a read-only folder. Such a database is
// read as it stands, for as long as nobody changes it.

const WAL_VERSION = 2;
/** Where the header says which journal the file uses. */
const VERSION_OFFSETS = [18, 19];

function stamp(path: string): string {
  const { mtimeMs, size, ino } = fs.statSync(path);
  return `${mtimeMs} ${size} ${ino} ${fs.statSync(`${path}-wal`, { throwIfNoEntry: false })?.size ?? 0}`;
}

/** A database file at one moment. */
export class Snapshot {
  private readonly taken: string;

  private constructor(private readonly path: string) {
    this.taken = stamp(path);
  }

  /** Undefined when the file is not whole by itself, as its log holds later changes. */
  static of(path: string): Snapshot | undefined {
    const snapshot = fs.existsSync(path) ? new Snapshot(path) : undefined;
    return snapshot?.taken.endsWith(" 0") ? snapshot : undefined;
  }

  get isOutdated(): boolean {
    return !fs.existsSync(this.path) || stamp(this.path) !== this.taken;
  }

  /** The file's contents, marked as needing no log. */
  bytes(): Buffer {
    const bytes = fs.readFileSync(this.path);
    for (const offset of VERSION_OFFSETS) if (bytes[offset] === WAL_VERSION) bytes[offset] = 1;
    return bytes;
  }
}

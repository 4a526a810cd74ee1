import { entries } from "./connection/loader.js";
import * as everything from "./exports.js";
import * as models from "./Model.js";

// A config or migration file that we load must get these classes, and not a second copy of them.
Object.assign(entries, { "eloquent-ts": everything, "eloquent-ts/Model": models });

export * from "./exports.js";

/** @module eloquent-ts */

import { entries } from "./connection/loader.js";
import { defineDriver } from "./drivers/custom.js";

import * as everything from "./index.js";
import { Model, MongoModel, registerModels, SqlModel } from "./Model.js";

// A config or migration file that we load must get these classes, and not a second copy of them.
entries["eloquent-ts/Model"] = { Model, MongoModel, registerModels, SqlModel };
entries["eloquent-ts/driver"] = { defineDriver };
// A getter, since an application's bundler may make `everything` only after this has run.
Object.defineProperty(entries, "eloquent-ts", { get: () => everything });

export * from "./exports.js";

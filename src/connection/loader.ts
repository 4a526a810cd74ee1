import { join, relative } from "node:path";
import { pathToFileURL } from "node:url";
import type { Jiti } from "jiti";
import { fs } from "../builtins.js";
import { ConfigurationError, messageOf } from "../errors.js";
import { loadPackage } from "../peers.js";
import type { Values } from "../schema/data.js";
import { type Config, defineConfig } from "./config.js";

/** The package's own entries by import name. Users' files get these very modules, never a second copy. */
export const entries: Values = { "eloquent-ts": { defineConfig } };

const loaders = new Map<string, Jiti>();

function loaderFor(root: string): Jiti {
  let loader = loaders.get(root);
  if (!loader) {
    const { createJiti } = loadPackage<typeof import("jiti")>("jiti", "Loading TypeScript");
    const tsconfig = join(root, "tsconfig.json");
    loader = createJiti(join(root, "index.js"), {
      virtualModules: entries,
      tsconfigPaths: fs.existsSync(tsconfig) && tsconfig,
      interopDefault: false,
      sourceMaps: false,
    });
    loaders.set(root, loader);
  }
  return loader;
}

function broken(file: string, root: string, cause: unknown): ConfigurationError {
  const reason = messageOf(cause)
    .split("\nRequire stack")[0]
    ?.replace(/\s*\n\s*/g, " ");
  return new ConfigurationError(`Cannot load ${relative(root, file)}: ${reason}`, { cause });
}

/** Loads one of the user's files. JavaScript is left to Node, so production needs no TypeScript loader. */
export async function loadFile(file: string, root: string): Promise<Values> {
  try {
    // Jest's sandbox has no import(). Node would load the file outside it, with a second copy of this package.
    if (process.env.JEST_WORKER_ID)
      return loaderFor(root).evalModule(fs.readFileSync(file, "utf8"), {
        filename: file,
        forceTranspile: true,
      }) as Values;
    return await (/\.[cm]?js$/.test(file)
      ? import(/* webpackIgnore: true */ pathToFileURL(file).href)
      : loaderFor(root).import<Values>(file));
  } catch (cause) {
    throw broken(file, root, cause);
  }
}

/** A module's default export, through the extra layer that compiled CommonJS adds. */
export function defaultExport(module: Values): unknown {
  const first = (module.default ?? module) as Values;
  return first.__esModule ? first.default : first;
}

export function configFileIn(folder: string): string | undefined {
  return ["ts", "mts", "cts", "js", "mjs", "cjs"]
    .map((extension) => join(folder, `eloquent.config.${extension}`))
    .find(fs.existsSync);
}

/** Synchronous, because building a query needs to know its engine. */
export function loadConfigFile(file: string, root: string): Config {
  try {
    return defaultExport(loaderFor(root)(file)) as Config;
  } catch (cause) {
    throw broken(file, root, cause);
  }
}

import { execFile } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { build } from "rolldown";

rmSync("dist", { recursive: true, force: true });

/** Node has the entry's exports as one object already. The bundler would build another, with a helper in one more file. */
const ownExports = {
  name: "own-exports",
  resolveId: (source, importer) =>
    source === "./index.js" && /src[\\/]index\.ts$/.test(importer) ? { id: "../index.js", external: true } : null,
};

// Node takes far longer to load two hundred small modules than a few large ones, so the code is bundled. It is
// not minified, so that a stack trace leads to readable lines.
const code = build({
  input: Object.fromEntries(
    ["index", "Model", "http/index", "driver", "testing", "cli/bin"].map((entry) => [entry, `./src/${entry}.ts`]),
  ),
  platform: "node",
  external: /^[^./]/,
  plugins: [ownExports],
  makeAbsoluteExternalsRelative: false,
  output: {
    dir: "dist",
    chunkFileNames({ facadeModuleId }) {
      const engine = /drivers[\\/](\w+)/.exec(facadeModuleId ?? "")?.[1];
      return `chunks/${engine ? `${engine}-` : ""}[name].js`;
    },
    minifyInternalExports: false,
    // The few lines of sql/connection.ts would otherwise be one more file for every SQL engine to load.
    codeSplitting: { groups: [{ name: "core", test: /src[\\/](index|drivers[\\/]sql[\\/]connection)\.ts$/ }] },
    sourcemap: true,
    minify: false,
    comments: { jsdoc: false },
  },
});

const compiler = createRequire(import.meta.url).resolve("typescript/bin/tsc");
const declarations = promisify(execFile)(process.execPath, [
  compiler,
  "-p",
  "tsconfig.build.json",
  ...process.argv.slice(2),
]);

await Promise.all([code, declarations.catch((error) => Promise.reject(new Error(error.stdout)))]);
chmodSync("dist/cli/bin.js", 0o755);

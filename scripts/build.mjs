import { execFile } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { build } from "rolldown";

rmSync("dist", { recursive: true, force: true });

// Node takes far longer to load two hundred small modules than a few large ones, so the code is bundled.
const code = build({
  input: Object.fromEntries(
    ["index", "Model", "http/index", "testing", "cli/bin"].map((entry) => [entry, `./src/${entry}.ts`]),
  ),
  platform: "node",
  external: /^[^./]/,
  output: {
    dir: "dist",
    chunkFileNames: "chunks/[name].js",
    minifyInternalExports: false,
    codeSplitting: { groups: [{ name: "core", test: /src[\\/]index\.ts$/ }] },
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

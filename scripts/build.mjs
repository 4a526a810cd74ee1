import { execFile } from "node:child_process";
import { chmodSync, cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, posix } from "node:path";
import { promisify } from "node:util";
import { build } from "rolldown";

// The package's exports lead to three sets of entries:
// - dist: ES modules. Node takes these for `require` too, so that a process has one copy.
// - dist/cjs: CommonJS, for a loader that has only that, such as Jest's. The declarations are here, where both kinds of
//   module can import them.
// - dist/bundled: the ES modules again, with the packages that they load late spelled out for a bundler.

const ENTRIES = ["index", "Model", "http/index", "http/fastify", "driver", "studio/index", "testing/index"];

rmSync("dist", { recursive: true, force: true });

/** Node has the entry's exports as one object already. The bundler would build another, with a helper in one more file. */
const ownExports = {
  name: "own-exports",
  resolveId: (source, importer) =>
    source === "./index.js" && /src[\\/]index\.ts$/.test(importer) ? { id: "../index.js", external: true } : null,
};

// Node takes far longer to load two hundred small modules than a few large ones, so the code is bundled. It is
// not minified, so that a stack trace leads to readable lines.
function bundle(entries, plugins, output) {
  return build({
    input: Object.fromEntries(entries.map((entry) => [entry, `./src/${entry}.ts`])),
    platform: "node",
    external: /^[^./]|\.cjs$/,
    plugins,
    makeAbsoluteExternalsRelative: false,
    output: {
      chunkFileNames({ facadeModuleId }) {
        const engine = /drivers[\\/](\w+)/.exec(facadeModuleId ?? "")?.[1];
        return `chunks/${engine ? `${engine}-` : ""}[name].js`;
      },
      minifyInternalExports: false,
      // The few lines of sql/connection.ts would otherwise be one more file for every SQL engine to load.
      codeSplitting: { groups: [{ name: "core", test: /src[\\/](index|drivers[\\/]sql[\\/]connection)\.ts$/ }] },
      minify: false,
      comments: { jsdoc: false },
      ...output,
    },
  });
}

/** The studio's page, with its libraries inside. */
function bundlePage() {
  return build({
    input: "./src/studio/ui/main.tsx",
    platform: "browser",
    tsconfig: "./src/studio/ui/tsconfig.json",
    output: { file: "dist/studio/ui/main.js", minify: true },
  });
}

const compiler = createRequire(import.meta.url).resolve("typescript/bin/tsc");
const declarations = promisify(execFile)(process.execPath, [
  compiler,
  "-p",
  "tsconfig.build.json",
  ...process.argv.slice(2),
]);

await Promise.all([
  bundle([...ENTRIES, "testing", "bundled/register", "cli/bin"], [ownExports], {
    dir: "dist",
    sourcemap: true,
    sourcemapExcludeSources: true,
  }),
  bundle(ENTRIES, [], { dir: "dist/cjs", format: "cjs", esModule: true, strict: true }),
  bundlePage(),
  declarations.catch((error) => Promise.reject(new Error(error.stdout))),
]);

function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

/** How a file of dist imports another. */
const between = (from, to) =>
  JSON.stringify(`./${posix.relative(posix.dirname(from), to)}.js`.replace(/^\.\/\.\./, ".."));

for (const entry of ENTRIES) {
  write(`dist/${entry}.d.ts`, `export * from ${between(entry, `cjs/${entry}`)};\n`);
  const own = `bundled/${entry}`;
  write(`dist/${own}.js`, `import ${between(own, "bundled/register")};\nexport * from ${between(own, entry)};\n`);
}
// It adds to vitest's types, which only an ES module can import.
write("dist/testing.d.ts", readFileSync("dist/cjs/testing.d.ts", "utf8"));
rmSync("dist/cjs/testing.d.ts");
write("dist/cjs/package.json", '{ "type": "commonjs" }\n');
cpSync("src/bundled/packages.cjs", "dist/bundled/packages.cjs");
for (const file of ["index.html", "style.css", "icon.svg"]) cpSync(`src/studio/ui/${file}`, `dist/studio/ui/${file}`);
const licence = (name) => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`, "utf8")}`;
write("dist/studio/ui/LICENSES.txt", ["preact", "@dagrejs/dagre", "@dagrejs/graphlib"].map(licence).join("\n"));
chmodSync("dist/cli/bin.js", 0o755);

import { RolldownMagicString } from "rolldown";
import { minifySync, Visitor } from "rolldown/utils";

// Parsing the core chunk is most of what an import costs. These plugins give Node less to do for it.

function forCore(name, rewrite) {
  return {
    name,
    renderChunk(code, chunk) {
      return chunk.name === "core" ? rewrite(code, this) : null;
    },
  };
}

function editing(name, visitorFor) {
  return forCore(name, (code, context) => {
    const text = new RolldownMagicString(code);
    new Visitor(visitorFor(text)).visit(context.parse(code));
    return { code: text.toString(), map: text.generateMap({ hires: "boundary" }).toString() };
  });
}

/** To import a built-in, Node wraps it in a module and reads every one of its exports. */
const plainBuiltins = editing("plain-builtins", (text) => ({
  ImportDeclaration({ start, end, source, specifiers }) {
    if (!source.value.startsWith("node:")) return;
    const names = specifiers.map(({ imported, local }) => `${imported.name}: ${local.name}`);
    text.overwrite(start, end, `const { ${names.join(", ")} } = process.getBuiltinModule(${source.raw});`);
  },
}));

/** Names stay, for stack traces and for errors, which are named after their classes. */
const minify = forCore("minify", (code) => {
  const result = minifySync("core.js", code, {
    module: true,
    sourcemap: true,
    compress: { keepNames: { function: true, class: true } },
    mangle: { keepNames: true },
    codegen: { removeWhitespace: true, asciiOnly: true },
  });
  if (result.errors.length > 0) throw new Error(result.errors[0].message);
  return { code: result.code, map: result.map };
});

/** Node prints the line on which an uncaught error was made, which must not be the whole file. */
const shortLines = editing("short-lines", (text) => {
  const breakBefore = ({ start }) => text.appendLeft(start, "\n");
  return { FunctionDeclaration: breakBefore, MethodDefinition: breakBefore, ThrowStatement: breakBefore };
});

/** V8 looks up the Unicode properties in a literal as it parses, even in a function that never runs. */
const laterPatterns = editing("later-patterns", (text) => ({
  Literal({ start, end, regex }) {
    if (regex?.pattern.includes("\\p{"))
      text.overwrite(start, end, ` RegExp(${JSON.stringify(regex.pattern)},"${regex.flags}")`);
  },
}));

/** Node has the entry's exports as one object already. The bundler would build another, with a helper in one more file. */
const ownExports = {
  name: "own-exports",
  resolveId: (source, importer) =>
    source === "./index.js" && /src[\\/]index\.ts$/.test(importer) ? { id: "../index.js", external: true } : null,
};

export const compact = [ownExports, plainBuiltins, minify, laterPatterns, shortLines];

import { spawnSync } from "node:child_process";
import { drizzleProject, ownProject, writeProject } from "./tmp-tc.ts";

const [n, ...kinds] = process.argv.slice(2);
for (const k of kinds) {
  const [kind, keep] = k.split(":");
  const files = kind === "drizzle" ? drizzleProject(+n) : ownProject(+n, kind === "strict");
  if (keep !== undefined)
    for (const f in files)
      files[f] = files[f]
        .split("\n")
        .filter((l) => {
          const t = /const found/.test(l)
            ? "f"
            : /const narrow/.test(l)
              ? "n"
              : /const made/.test(l)
                ? "m"
                : /made.id/.test(l)
                  ? "u"
                  : undefined;
          return !t || keep.includes(t);
        })
        .join("\n")
        .replace(
          /return \[found.*/,
          keep.includes("r")
            ? "return [found?.relations.children[0].relations.children[0].name, found?.relations.parent?.price];"
            : "return [];",
        );
  const cwd = writeProject(kind, files);
  const r = spawnSync(
    "node",
    [
      "/work/main/node_modules/typescript/bin/tsc",
      "--noEmit",
      "--extendedDiagnostics",
      ...(process.env.TR ? ["--generateTrace", "/tmp/trace"] : []),
    ],
    { cwd, encoding: "utf8", timeout: 40000 },
  );
  console.log(
    k,
    r.stdout
      .split("\n")
      .filter((l) => /error|^Types|^Instant|Check time|Total time|Assignab/.test(l))
      .slice(-7)
      .map((l) => l.replace(/\s+/g, " ").slice(0, 250))
      .join(" | "),
  );
}

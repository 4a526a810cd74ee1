import { spawn } from "node:child_process";
import { once } from "node:events";
import { type Command, InvalidArgumentError } from "commander";
import { Project, TEST_OPTION } from "../project.js";
import { CommandError, caution, say } from "../terminal.js";

const DEFAULT_PORT = 5577;

interface Options {
  port?: number;
  open: boolean;
  write?: boolean;
  test?: boolean;
}

function portNumber(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) < 65_536) return Number(text);
  throw new InvalidArgumentError("It must be a number from 0 to 65535.");
}

function openInBrowser(url: string): void {
  const opener = process.platform === "darwin" ? "open" : process.platform === "win32" ? "explorer" : "xdg-open";
  spawn(opener, [url], { stdio: "ignore", detached: true })
    .on("error", () => caution("No browser could be opened. Open the link yourself."))
    .unref();
}

async function studio({ port = DEFAULT_PORT, open, write, test }: Options): Promise<void> {
  const project = new Project({ test });
  const models = [...(await project.models()).keys()].filter(({ isAbstract }) => !isAbstract).map(({ type }) => type);
  const readOnly = process.env.NODE_ENV === "production" && !write;
  const { startStudio } = await import("../../studio/server.js");
  const server = await startStudio({
    models: models as never,
    port,
    readOnly,
    root: project.root,
    onNotice: caution,
  }).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "EADDRINUSE") throw error;
    throw new CommandError(`Port ${port} is in use. Choose another with --port, or any free one with --port 0.`);
  });
  if (readOnly) caution("NODE_ENV is production, so the studio is read-only. --write allows changes.");
  say(`The studio is at ${server.url}\nAnyone on this machine who has the link can use it. Ctrl+C stops it.`);
  if (open) openInBrowser(server.url);
  await Promise.race([once(process, "SIGINT"), once(process, "SIGTERM")]);
  await server.close();
}

export function addStudio(program: Command): void {
  program
    .command("studio")
    .description("See and edit the data through the models, in a browser")
    .option("--port <number>", `the port, or 0 for any free one (default: ${DEFAULT_PORT})`, portNumber)
    .option("--no-open", "only print the link")
    .option("--write", "allow changes although NODE_ENV is production")
    .option(...TEST_OPTION)
    .action(studio);
}

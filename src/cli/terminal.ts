import { createInterface } from "node:readline/promises";
import { styleText } from "node:util";
import { EloquentError } from "../errors.js";

/** A command was asked for something that it will not do. */
export class CommandError extends EloquentError {
  constructor(message: string) {
    super("COMMAND", message);
  }
}

export function paint(
  style: "green" | "yellow" | "red" | "dim" | "bold",
  text: string,
  stream: NodeJS.WriteStream = process.stdout,
): string {
  return stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== "dumb" ? styleText(style, text) : text;
}

let isShowingProgress = false;

/** Takes the line of `progress` away. */
export function endProgress(): void {
  if (isShowingProgress) process.stderr.write("\r\x1b[K");
  isShowingProgress = false;
}

/** On a terminal, says what a long command is doing now, in one line that the next output replaces. */
export function progress(text: string): void {
  const { isTTY, columns } = process.stderr;
  if (!isTTY || process.env.TERM === "dumb") return;
  const line = text.replace(/\p{Cc}/gu, " ").slice(0, (columns || 80) - 1);
  // The cursor goes back to the start, where a seeder's own output overwrites it.
  process.stderr.write(`\r\x1b[K${paint("dim", line, process.stderr)}\r`);
  isShowingProgress = true;
}

export function say(text = ""): void {
  endProgress();
  process.stdout.write(`${text}\n`);
}

export function done(verb: string, what: string): void {
  say(`${paint("green", verb)} ${what}`);
}

export function caution(text: string): void {
  endProgress();
  process.stderr.write(`${paint("yellow", "Note:", process.stderr)} ${text}\n`);
}

export function sayJson(value: unknown): void {
  say(JSON.stringify(value, null, 2));
}

export function sayTable(head: readonly string[], rows: readonly (readonly unknown[])[]): void {
  const cells = [head, ...rows].map((row) => row.map((cell) => String(cell ?? "").replace(/\p{Cc}/gu, " ")));
  const widths = head.map((_, i) => Math.max(...cells.map((row) => row[i]?.length ?? 0)));
  for (const [n, row] of cells.entries()) {
    const line = row
      .map((cell, i) => cell.padEnd(widths[i] ?? 0))
      .join("  ")
      .trimEnd();
    say(n === 0 ? paint("bold", line) : line);
  }
}

export function bullets(lines: readonly string[]): string {
  return lines.map((line) => `  - ${line}`).join("\n");
}

/** Undefined when there is nobody to ask. */
export async function ask(question: string): Promise<boolean | undefined> {
  if (!process.stdin.isTTY || !process.stdout.isTTY) return undefined;
  const terminal = createInterface({ input: process.stdin, output: process.stdout });
  try {
    return /^y(es)?$/i.test((await terminal.question(`${question} (y/N) `)).trim());
  } catch {
    throw new CommandError("Stopped. Nothing was changed.");
  } finally {
    terminal.close();
  }
}

export function refuseInProduction(what: string, force: boolean | undefined): void {
  if (process.env.NODE_ENV === "production" && !force)
    throw new CommandError(`${what}\nNODE_ENV is production, so this needs --force.`);
}

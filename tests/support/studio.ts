import { once } from "node:events";
import { createInterface } from "node:readline";
import { chromium } from "playwright-core";
import { onTestFinished } from "vitest";
import { findBinary } from "./processes.ts";

/** Runs `eloquent studio` in a project for the rest of the test, and gives its link. */
export async function startStudio(project, { flags = [], env } = {}) {
  const child = project.start(["studio", "--port", "0", "--no-open", ...flags], env);
  const ended = once(child, "close");
  onTestFinished(() => child.kill() && ended);
  const errors = child.stderr.toArray();
  for await (const line of createInterface({ input: child.stdout })) {
    const url = /http:\S+/.exec(line)?.[0];
    if (url) return url;
  }
  throw new Error(`The studio ended: ${(await errors).join("")}`);
}

/** Calls the studio as its page does, and gives the status and the answer. */
export async function callStudio(url, name, input = {}) {
  const headers = { "content-type": "application/json" };
  const response = await fetch(`${url}api/${name}`, { method: "POST", headers, body: JSON.stringify(input) });
  return [response.status, await response.json()];
}

/** A page in the Chromium on the PATH. `problems` gathers its errors, and its requests to anywhere but `url`. */
export async function openPage(url) {
  const browser = await chromium.launch({
    executablePath: findBinary("chromium"),
    args: ["--disable-gpu", "--disable-quic"],
  });
  onTestFinished(() => browser.close());
  const page = await browser.newPage({
    viewport: { width: 1360, height: 800 },
    permissions: ["clipboard-read", "clipboard-write"],
  });
  page.setDefaultTimeout(30_000);
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("console", (message) => /Content Security Policy/.test(message.text()) && problems.push(message.text()));
  page.on(
    "request",
    (request) => /^http/.test(request.url()) && !request.url().startsWith(url) && problems.push(request.url()),
  );
  await page.goto(url);
  return { page, problems };
}

import type { ServerResponse } from "node:http";
import type { BaseModel } from "../model/base-model.js";
import type { Values } from "../schema/data.js";
import type { Watcher } from "../watch/watcher.js";

/** Proxies close a response that has been silent for long. */
const KEEP_ALIVE_INTERVAL = 15_000;

/** JSON has no line breaks, so a row's text cannot start an event of its own. */
function event(name: string, data: Values): string {
  return `event: ${name}\ndata: ${JSON.stringify(data, (_, value) => (typeof value === "bigint" ? String(value) : value))}\n\n`;
}

/** Sends a watcher's changes as server-sent events, until either side ends. A slow client holds the watcher back. */
export async function streamChanges(
  watcher: Watcher<object>,
  response: ServerResponse,
  render: (model: BaseModel) => Promise<Values | undefined>,
): Promise<void> {
  const send = (text: string): Promise<unknown> => new Promise((resolve) => response.write(text, resolve));
  const keepAlive = setInterval(() => response.writableNeedDrain || response.write(":\n\n"), KEEP_ALIVE_INTERVAL);
  response.once("close", () => void watcher.close());
  try {
    if (response.destroyed) return;
    // The last two keep a compressing middleware, or nginx, from holding events back.
    response.writeHead(200, {
      "Content-Type": "text/event-stream; charset=utf-8",
      "Cache-Control": "no-store, no-transform",
      "X-Accel-Buffering": "no",
    });
    await send(event("ready", {}));
    for await (const { type, key, model } of watcher)
      await send(event(type, { type, key, data: model && (await render(model as BaseModel)) }));
    response.end();
  } finally {
    clearInterval(keepAlive);
    await watcher.close();
  }
}

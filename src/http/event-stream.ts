import { AsyncResource } from "node:async_hooks";
import type { BaseModel } from "../model/base-model.js";
import type { Values } from "../schema/data.js";
import type { Watcher } from "../watch/watcher.js";

/** Proxies close a response that has been silent for long. */
const KEEP_ALIVE_INTERVAL = 15_000;

/** The last two keep a compressing middleware, or nginx, from holding events back. */
export const EVENT_STREAM_HEADERS = {
  "Content-Type": "text/event-stream; charset=utf-8",
  "Cache-Control": "no-store, no-transform",
  "X-Accel-Buffering": "no",
};

/** JSON has no line breaks, so a row's text cannot start an event of its own. */
function event(name: string, data: Values): Uint8Array {
  const json = JSON.stringify(data, (_, value) => (typeof value === "bigint" ? String(value) : value));
  return Buffer.from(`event: ${name}\ndata: ${json}\n\n`);
}

/** A watcher's changes as server-sent events, until either side ends. A slow client holds the watcher back. */
export function changeEvents(
  watcher: Watcher<object>,
  render: (model: BaseModel) => Promise<Values | undefined>,
  onError: (error: unknown) => void,
): ReadableStream<Uint8Array> {
  const changes = watcher[Symbol.asyncIterator]();
  // The stream is read outside the request's context, which the scopes of relations may need.
  const renderInRequest = AsyncResource.bind(render);
  let keepAlive: NodeJS.Timeout | undefined;
  let isOpen = true;
  const stop = (): Promise<void> => {
    isOpen = false;
    clearInterval(keepAlive);
    return watcher.close();
  };
  return new ReadableStream({
    start(stream) {
      stream.enqueue(event("ready", {}));
      keepAlive = setInterval(() => stream.desiredSize && stream.enqueue(Buffer.from(":\n\n")), KEEP_ALIVE_INTERVAL);
    },
    async pull(stream) {
      try {
        const { done, value } = await changes.next();
        const data = value?.model ? await renderInRequest(value.model as BaseModel) : null;
        if (!done && isOpen) return stream.enqueue(event(value.type, { type: value.type, key: value.key, data }));
      } catch (error) {
        onError(error);
      }
      if (isOpen) stream.close();
      await stop();
    },
    cancel: stop,
  });
}

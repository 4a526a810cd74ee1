import { createHook } from "node:async_hooks";
import { dryRuns } from "../connection/connection.js";

/** The promises, timers and other asynchronous work that the running call has started. */
let started: object[] | undefined;
const watcher = createHook({ init: (_id, _type, _trigger, resource) => void started?.push(resource) });
let hasOutlivedCall = false;

/** Runs a synchronous call so that neither it, nor anything that it starts, can send a statement. */
export function dryRun<T>(name: string, call: () => T): T {
  if (started) return dryRuns.run(name, call);
  const resources: object[] = [];
  started = resources;
  watcher.enable();
  try {
    return dryRuns.run(name, call);
  } finally {
    watcher.disable();
    started = undefined;
    // Nobody awaits a refused query, and its rejection must not end the process.
    for (const resource of resources) if ("catch" in resource) (resource as Promise<unknown>).catch(() => {});
    hasOutlivedCall ||= resources.length > 0;
    // Before Node 24, an enabled AsyncLocalStorage slows down every promise in the process.
    if (!hasOutlivedCall) dryRuns.disable();
  }
}

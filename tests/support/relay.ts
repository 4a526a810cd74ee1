import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout } from "node:timers/promises";

const QUIET = 60;

/** A stand-in for the network between a client and a server on this machine. Each answer is `delay` milliseconds late. */
export async function startRelay(serverUrl, delay = 0) {
  let port = Number(/:(\d+)(\/|$)/.exec(serverUrl)[1]);
  const pairs = new Set();
  let held;
  let trips = 0;
  const server = createServer({ noDelay: true }, (near) => {
    const pair = { near, far: connect({ port, host: "127.0.0.1", noDelay: true }), isSilent: false, isDeaf: false };
    relay.opened++;
    pairs.add(pair);
    near.on("data", (bytes) => {
      if (relay.losesAnswerTo?.test(String(bytes))) pair.isDeaf = true;
      if (pair.isSilent) return;
      relay.packets++;
      pair.trip = trips + 1;
      pair.far.write(bytes);
    });
    pair.far.on("data", (bytes) => {
      if (pair.isSilent) return;
      if (pair.isDeaf) near.destroy();
      else if (held) held.push([pair, bytes]);
      else if (relay.delay) void setTimeout(relay.delay).then(() => near.write(bytes));
      else near.write(bytes);
    });
    for (const socket of [near, pair.far])
      socket
        .on("error", () => {})
        .on("close", () => {
          pairs.delete(pair);
          near.destroy();
          pair.far.destroy();
        });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const relay = {
    url: serverUrl.replace(`:${port}`, `:${server.address().port}`).replace(/replicaSet=\w+/, "directConnection=true"),
    delay,
    opened: 0,
    packets: 0,
    /** The server gets a packet that matches, and the connection drops in place of its answer. */
    losesAnswerTo: undefined,
    /** The open connections pass nothing more, and stay open. */
    silence() {
      for (const pair of pairs) pair.isSilent = true;
    },
    /**
     * How often some work waits for the server. Answers are held back until both sides have fallen silent, and are then let
     * through together, so requests that do not wait for each other count as one, however late an answer is.
     */
    async roundTrips(work) {
      let isDone = false;
      trips = 0;
      for (const pair of pairs) pair.trip = 0;
      held = [];
      const working = Promise.resolve(work()).finally(() => {
        isDone = true;
      });
      working.catch(() => {});
      while (!isDone) {
        const before = relay.packets + held.length;
        await setTimeout(QUIET);
        if (held.length === 0 || relay.packets + held.length > before) continue;
        for (const [pair, bytes] of held.splice(0)) {
          trips = Math.max(trips, pair.trip ?? 0);
          pair.near.write(bytes);
        }
      }
      for (const [pair, bytes] of held) pair.near.write(bytes);
      held = undefined;
      await working;
      return trips;
    },
    cut() {
      for (const { near } of pairs) near.destroy();
    },
    /** New connections go elsewhere, as when a DNS name moves. */
    moveTo(other) {
      port = other.port;
    },
    stop() {
      relay.cut();
      server.close();
    },
  };
  return relay;
}

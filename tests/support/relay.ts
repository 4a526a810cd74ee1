import { once } from "node:events";
import { connect, createServer } from "node:net";

/** A stand-in for the network between a client and a server on this machine. */
export async function startRelay(serverUrl) {
  let port = Number(/:(\d+)(\/|$)/.exec(serverUrl)[1]);
  const pairs = new Set();
  const server = createServer((near) => {
    const pair = { near, far: connect(port, "127.0.0.1"), isSilent: false, isDeaf: false };
    relay.opened++;
    pairs.add(pair);
    near.on("data", (bytes) => {
      if (relay.losesAnswerTo?.test(String(bytes))) pair.isDeaf = true;
      if (pair.isSilent) return;
      relay.packets++;
      pair.far.write(bytes);
    });
    pair.far.on("data", (bytes) => pair.isSilent || (pair.isDeaf ? near.destroy() : near.write(bytes)));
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
    opened: 0,
    packets: 0,
    /** The server gets a packet that matches, and the connection drops in place of its answer. */
    losesAnswerTo: undefined,
    /** The open connections pass nothing more, and stay open. */
    silence() {
      for (const pair of pairs) pair.isSilent = true;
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

import { once } from "node:events";
import { connect, isIP } from "node:net";
import { type ConnectionOptions, connect as connectTls } from "node:tls";
import type { PostgresClient } from "./client.js";

const SSL_REQUEST = 80877103;
const CANCEL_REQUEST = 80877102;
const TIMEOUT = 5000;

function message(...words: number[]): Buffer {
  const bytes = Buffer.alloc(4 * (words.length + 1));
  for (const [i, word] of [bytes.length, ...words].entries()) bytes.writeInt32BE(word, 4 * i);
  return bytes;
}

/**
 * Sends the protocol's cancel request, which needs no sign-in and also passes a pooler. The client's own would go in
 * plain text, and does not say when it has arrived.
 */
export async function sendCancel(client: PostgresClient, tls: ConnectionOptions | undefined): Promise<void> {
  const { host, port } = client;
  const signal = AbortSignal.timeout(TIMEOUT);
  // A name may stand for several servers, and only the one that runs the statement knows its key.
  const address = client.socket.remoteAddress ?? host;
  let socket = host.startsWith("/") ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, address);
  try {
    await once(
      socket.on("error", () => {}),
      "connect",
      { signal },
    );
    if (tls) {
      socket.write(message(SSL_REQUEST));
      if (String((await once(socket, "data", { signal }))[0]) !== "S") throw new Error("The server refused TLS.");
      socket = connectTls({ ...tls, socket, host, servername: isIP(host) ? undefined : host }).on("error", () => {});
      await once(socket, "secureConnect", { signal });
    }
    const { processID, secretKey } = client.key;
    socket.write(message(CANCEL_REQUEST, processID, secretKey));
    // The server hangs up once it has acted.
    await once(socket.resume(), "close", { signal });
  } finally {
    socket.destroy();
  }
}

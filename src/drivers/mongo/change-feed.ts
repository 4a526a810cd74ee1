import { UnsupportedError } from "../../errors.js";
import type { Table } from "../ast.js";
import type { FeedListener, StopListening } from "../driver.js";
import type { MongoClient } from "./client.js";

interface ChangeEvent {
  readonly ns?: { readonly coll?: string };
  readonly documentKey?: { readonly _id: unknown };
}

/** One stream serves all the collections, since each that is open holds a connection. */
export async function listen(
  client: MongoClient,
  tables: readonly Table[],
  { onChange, onLost }: FeedListener,
): Promise<StopListening> {
  if (!(await client.connect()))
    throw new UnsupportedError(`watch() needs a MongoDB replica set, and ${client.where} is a standalone server.`);
  const names = tables.map(({ name }) => name);
  const stream = client.database.watch([
    { $match: { $or: [{ "ns.coll": { $in: names } }, { "to.coll": { $in: names } }] } },
    { $project: { ns: 1, documentKey: 1 } },
  ]);
  let isStopped = false;

  function report({ ns, documentKey }: ChangeEvent): void {
    // An event without a key is a drop or a rename.
    for (const { name, key } of documentKey ? tables.filter((table) => table.name === ns?.coll) : tables)
      onChange(name, documentKey && key ? [{ [key]: String(documentKey._id) }] : undefined);
  }

  async function read(): Promise<void> {
    while (!stream.closed) {
      const event = await stream.tryNext();
      if (event) report(event as ChangeEvent);
    }
  }

  // The first token comes with the server's first answer, and fixes where the stream starts.
  await new Promise((resolve, reject) => {
    stream.once("resumeTokenChanged", resolve);
    void read()
      .catch((error: unknown) => reject(client.failed(error)))
      .then(() => isStopped || onLost());
  });
  return async () => {
    isStopped = true;
    await stream.close();
  };
}

import { once } from "node:events";
import { ValidationError } from "eloquent-ts";
import { afterAll, expect, test } from "vitest";
import { eachEngine, failure } from "../support/engines.ts";
import { importFrom } from "../support/manual.ts";

// The manual's own recipe.
const { Reply, Ticket, tenant, withExpress, withFastify, withFetch } = await importFrom(
  "docs/5-applications/8-tenants.md",
  "app/tenant.ts",
  "app/models/Helpdesk.ts",
  "app/servers.ts",
);

const server = withExpress.listen(0, "127.0.0.1");
await once(server, "listening");
const fastifyUrl = await withFastify.listen({ port: 0, host: "127.0.0.1" });
afterAll(async () => {
  server.close();
  await withFastify.close();
});

const SENDERS = {
  Express: (path, request) => fetch(`http://127.0.0.1:${server.address().port}${path}`, request),
  Fastify: (path, request) => fetch(fastifyUrl + path, request),
  fetch: (path, request) => withFetch(new Request(`http://localhost${path}`, request)),
};

eachEngine([Ticket, Reply], () => {
  test.for(Object.keys(SENDERS))("through %s, each request reads and writes only its tenant's rows", async (name) => {
    const send = async (id, method, path, body) => {
      const headers = { "x-tenant": String(id), "content-type": "application/json" };
      const response = await SENDERS[name](path, { method, headers, body: JSON.stringify(body) });
      return { status: response.status, ...(await response.json()) };
    };
    const [first] = await Promise.all([1, 2].map((id) => send(id, "POST", "/tickets", { subject: `of ${id}` })));
    expect((await send(2, "GET", "/tickets")).data).toMatchObject([{ subject: "of 2", tenant_id: 2 }]);
    expect((await send(2, "PATCH", `/tickets/${first.data.id}`, { subject: "taken" })).status).toBe(404);
    await send(1, "PATCH", `/tickets/${first.data.id}`, { tenant_id: 2 });
    expect((await send(1, "GET", "/tickets")).data).toMatchObject([{ subject: "of 1", tenant_id: 1 }]);
  });

  test("the rules refuse another tenant's column and another tenant's parent", async () => {
    const ticket = await tenant.run(1, () => Ticket.create({ subject: "Printer" }));
    await tenant.run(1, () => Reply.create({ ticket_id: ticket.id }));
    for (const write of [
      () => Ticket.create({ subject: "Planted", tenant_id: 1 }),
      () => Ticket.query().update({ tenant_id: 1 }),
      () => Reply.create({ ticket_id: ticket.id }),
    ])
      expect(await failure(tenant.run(2, write))).toBeInstanceOf(ValidationError);
  });
});

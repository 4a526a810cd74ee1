import type { AddressInfo } from "node:net";
import express from "express";
import routes from "./routes.js";

const app = express();
app.get("/openapi.json", (_request, response) => void response.json(routes.openapi()));
app.use(routes.router());

// The sample has no authentication, so it listens on this machine only.
const server = app.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", (error) => {
  if (error) throw error;
  console.log(`Try http://127.0.0.1:${(server.address() as AddressInfo).port}/users?include=posts`);
});

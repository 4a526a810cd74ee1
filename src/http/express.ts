import type { Router as ExpressRouter, NextFunction, Request, Response } from "express";
import { loadPackage } from "../peers.js";
import { HttpError } from "./problems.js";
import type { Api } from "./serving.js";

const JSON_TYPES = ["application/json", "application/*+json"];

/** The routes for `app.use()`. */
export function expressRouter(api: Api): ExpressRouter {
  const express = loadPackage<typeof import("express")>("express", "routes.router()", "express@5");
  const { pipeline } = process.getBuiltinModule("node:stream/promises");
  const { Readable } = process.getBuiltinModule("node:stream");
  const router = express.Router();
  const parse = express.json({ limit: api.maxBodySize, type: JSON_TYPES });
  for (const route of api.routes) {
    router[route.method](route.path, parse, async (request: Request, response: Response) => {
      const hasBody =
        Number(request.headers["content-length"]) > 0 || request.headers["transfer-encoding"] !== undefined;
      if (hasBody && request.body === undefined) throw new HttpError(415, "Send the body as application/json.");
      const stream = await api.handle(route, request, response);
      if (stream && request.method === "HEAD") return stream.cancel().then(() => void response.end());
      // It fails only when the client has left.
      if (stream) await pipeline(Readable.fromWeb(stream as never), response).catch(() => {});
    });
  }
  return router.use((error: unknown, request: Request, response: Response, next: NextFunction) =>
    response.headersSent ? next(error) : api.fail(error, request, response),
  );
}

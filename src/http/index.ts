/** @module eloquent-ts/http */

export { type ActionDocs, type BeforeAction, Controller } from "./controller.js";
export { HttpError, type Problem, toProblem } from "./problems.js";
export { ResourceController } from "./resource-controller.js";
export type { ResourceOptions, Router } from "./router.js";
export { defineRoutes, type Routes, type RoutesOptions } from "./routes.js";

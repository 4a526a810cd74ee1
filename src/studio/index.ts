/** @module eloquent-ts/studio */

export { type ReportOptions, reportQueries } from "./reporter.js";

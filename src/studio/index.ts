export { type ReportOptions, reportQueries } from "./reporter.js";

/** @module eloquent-ts/driver */

export {
  type CustomConnectionConfig,
  type CustomDriver,
  type DriverResult,
  type DriverSession,
  defineDriver,
} from "./drivers/custom.js";

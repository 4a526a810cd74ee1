import { defineConfig } from "vitest/config";
import everyday from "./vitest.config.js";

// These tests need no server and no build.
export default defineConfig({
  ...everyday,
  test: { ...everyday.test, include: ["tests/unit/*.test.ts"], globalSetup: [] },
});

import { defineConfig } from "vitest/config";
import quick from "./vitest.config.js";

export default defineConfig({
  ...quick,
  test: {
    ...quick.test,
    include: ["tests/slow/*.test.ts"],
    exclude: [],
    testTimeout: 1_200_000,
  },
});

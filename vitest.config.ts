import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (file: string): string => fileURLToPath(new URL(`./src/${file}`, import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^eloquent-ts$/, replacement: source("index.ts") },
      { find: "eloquent-ts/Model", replacement: source("Model.ts") },
      { find: "eloquent-ts/http", replacement: source("http/index.ts") },
      { find: "eloquent-ts/fastify", replacement: source("http/fastify.ts") },
      { find: "eloquent-ts/driver", replacement: source("driver.ts") },
      { find: "eloquent-ts/studio", replacement: source("studio/index.ts") },
      { find: "eloquent-ts/testing", replacement: source("testing.ts") },
    ],
  },
  test: {
    include: ["tests/**/*.test.ts"],
    exclude: ["tests/slow/**"],
    globalSetup: "tests/support/setup.ts",
    setupFiles: "tests/support/clean-environment.ts",
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: "100%",
    chaiConfig: { truncateThreshold: 400 },
  },
});

import { join } from "node:path";
import { type Config, checkConfig } from "./config.js";
import { configFromEnvironment, loadEnvFile } from "./environment.js";
import { configFileIn, loadConfigFile } from "./loader.js";

let current: Config | undefined;
const listeners: (() => void)[] = [];

/** Lets a layer drop what it has worked out from the configuration. */
export function onConfigure(listener: () => void): void {
  listeners.push(listener);
}

/** Applies a configuration. Connections whose settings are unchanged stay open; the others are closed. */
export function configure(config: Config): void {
  checkConfig(config);
  current = config;
  for (const listener of listeners) listener();
}

/** The configuration in force, which on first use is found in the working directory or the environment. */
export function settings(): Config {
  if (current) return current;
  const root = process.cwd();
  // The command line reads it too, and the two must arrive at the same database.
  loadEnvFile(join(root, ".env"));
  const file = configFileIn(root);
  const config = file ? loadConfigFile(file, root) : configFromEnvironment();
  checkConfig(config);
  current = config;
  return config;
}

let usesTestTwins = false;

/** Sends every connection name to its `_test` twin, which must exist. */
export function useTestConnections(): void {
  usesTestTwins = true;
  for (const listener of listeners) listener();
}

/** The name that a model or migration means, before any test twin is chosen. */
export function logicalName(name: string | undefined): string {
  return name ?? settings().default ?? Object.keys(settings().connections)[0] ?? "sqlite";
}

export function actualName(name: string | undefined): string {
  const logical = logicalName(name);
  return usesTestTwins && !logical.endsWith("_test") ? `${logical}_test` : logical;
}

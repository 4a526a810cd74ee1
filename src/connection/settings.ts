import { join, resolve } from "node:path";
import type { AnyConfig } from "./config.js";
import { checkConfig } from "./config.js";
import { endEnvPreview, loadEnvFile, previewEnvFile } from "./env-file.js";
import { configFromEnvironment } from "./environment.js";
import { CONNECTION_ALIASES } from "./laravel-env.js";
import { configFileIn, loadConfigFile } from "./loader.js";
import { settingsFolder } from "./project-root.js";

let current: AnyConfig | undefined;
let folder: string | undefined;
const listeners: (() => void)[] = [];

// A model may name its connection from the environment, and its class is defined before any query needs the settings.
try {
  previewEnvFile(join(settingsFolder(), ".env"));
} catch {
  // The working directory is gone, or may not be read.
}

/** Lets a layer drop what it has worked out from the configuration. */
export function onConfigure(listener: () => void): void {
  listeners.push(listener);
}

/** Applies a configuration. Connections whose settings are unchanged stay open; the others are closed. */
export function configure(config: AnyConfig): void {
  checkConfig(config);
  endEnvPreview();
  current = config;
  folder = undefined;
  for (const listener of listeners) listener();
}

/** The configuration in force, which on first use is found in the project or the environment. */
export function settings(): AnyConfig {
  if (current) return current;
  const root = settingsFolder();
  // The command line reads it too, and the two must arrive at the same database.
  loadEnvFile(join(root, ".env"));
  const file = configFileIn(root);
  const config = file ? loadConfigFile(file, root) : configFromEnvironment(root);
  checkConfig(config);
  current = config;
  folder = root === process.cwd() ? undefined : root;
  return config;
}

/** A path in the configuration, which is relative to the folder where that was found. */
export function configuredPath(path: string): string {
  return resolve(folder ?? "", path);
}

let usesTestTwins = false;

/** Sends every connection name to its `_test` twin, which must exist. */
export function useTestConnections(): void {
  usesTestTwins = true;
  for (const listener of listeners) listener();
}

/** The name that a model or migration means, before any test twin is chosen. */
export function logicalName(name: string | undefined): string {
  const written = name ?? settings().default ?? Object.keys(settings().connections)[0] ?? "sqlite";
  if (!Object.hasOwn(CONNECTION_ALIASES, written)) return written;
  const [{ connections }, alias] = [settings(), CONNECTION_ALIASES[written] as string];
  return !Object.hasOwn(connections, written) && Object.hasOwn(connections, alias) ? alias : written;
}

export function actualName(name: string | undefined): string {
  const logical = logicalName(name);
  return usesTestTwins && !logical.endsWith("_test") ? `${logical}_test` : logical;
}

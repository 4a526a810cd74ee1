import type { Command } from "commander";
import { currentCache } from "../../cache/cache.js";
import { CacheManager } from "../../cache/manager.js";
import { Project } from "../project.js";
import { CommandError, done, sayJson, sayTable } from "../terminal.js";

function needSharedCache(): void {
  new Project();
  if (currentCache().config.driver === "memory")
    throw new CommandError(
      "The cache is in each process's own memory, where a command cannot reach it. Set REDIS_URL, or cache in eloquent.config.ts.",
    );
}

export function addCache(program: Command): void {
  program
    .command("cache:clear")
    .description("Remove everything under the cache's prefix")
    .action(async () => {
      needSharedCache();
      await CacheManager.clear();
      done("Cleared", "the cache.");
    });

  program
    .command("cache:stats")
    .description("Count the cache's entries")
    .option("--json", "print JSON")
    .action(async ({ json }: { json?: boolean }) => {
      needSharedCache();
      const { driver, entries, bytes } = await CacheManager.stats();
      if (json) sayJson({ driver, entries, bytes });
      else sayTable(["Driver", "Entries", "Bytes"], [[driver, entries, bytes]]);
    });
}

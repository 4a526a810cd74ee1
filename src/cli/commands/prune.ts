import type { Command } from "commander";
import { logicalName } from "../../connection/settings.js";
import type { ClassInfo } from "../../model/classes.js";
import { connectionNameOf } from "../../model/meta.js";
import { isPrunable, prunableRows, prune } from "../../model/pruning.js";
import { readAggregate } from "../../query/aggregates.js";
import { wholeNumber } from "../../query/conditions.js";
import { Project, TEST_OPTION } from "../project.js";
import { done, say } from "../terminal.js";

interface Options {
  model?: string[];
  except?: string[];
  chunk: string;
  pretend?: boolean;
  test?: boolean;
}

async function pruneModels(options: Options): Promise<void> {
  const project = new Project(options);
  const size = wholeNumber(options.chunk, "--chunk", 1);
  const named = (names: readonly string[]): Promise<ClassInfo[]> =>
    Promise.all(names.map(async (name) => (await project.model(name))[0]));
  const all = [...(await project.models()).keys()].filter(isPrunable);
  const except = await named(options.except ?? []);
  const chosen = (options.model ? await named(options.model) : all).filter((info) => !except.includes(info));
  if (chosen.length === 0) return say("No model has a prunable() method.");
  project.printConnections(chosen.map((info) => logicalName(connectionNameOf(info))));
  for (const info of chosen) {
    const count = options.pretend
      ? await readAggregate(prunableRows(info), "count", undefined)
      : await prune(info, size);
    done(options.pretend ? "Would prune" : "Pruned", `${count} ${info.type.name} row${count === 1 ? "" : "s"}`);
  }
}

export function addPrune(program: Command): void {
  program
    .command("model:prune")
    .description("Remove for good the rows that each model's prunable() picks")
    .option("--model <names...>", "only these models")
    .option("--except <names...>", "not these models")
    .option("--chunk <size>", "how many rows to read at a time", "1000")
    .option("--pretend", "only count the rows")
    .option(...TEST_OPTION)
    .addHelpText("after", "\nExample:\n  eloquent model:prune --model Session --pretend")
    .action(pruneModels);
}

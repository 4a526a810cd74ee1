import { type JobName, jobsFor, type Target } from "./jobs.ts";

// One contender in a process of its own. It runs a job for as long as it is asked, and answers with the time of one run.

const [name, engine, url] = process.argv.slice(2) as [string, Target["engine"], string];
const { open } = await import(`./contenders/${name}.ts`);
const jobs = jobsFor(engine, await open({ engine, url }));
let round = 0;

process.on(
  "message",
  async ({ job, milliseconds, isChecked }: { job: JobName; milliseconds: number; isChecked: boolean }) => {
    const { run, check } = jobs[job];
    const [start, first] = [performance.now(), round];
    let result: unknown;
    let elapsed = 0;
    for (; elapsed < milliseconds; elapsed = performance.now() - start) result = await run(++round);
    const each = elapsed / (round - first);
    if (isChecked) await check(result as never, round);
    process.send?.(each);
  },
);
process.on("disconnect", () => process.exit());
process.send?.(0);

/** What a seeder file exports. To run another seeder, import it and await it. */
export type Seeder = () => Promise<void>;

/** Types a seeder for the editor. */
export function defineSeeder(run: () => unknown): Seeder {
  return async () => void (await run());
}

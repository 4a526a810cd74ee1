import { column, Model, serializer } from "eloquent-ts";
import { beforeEach, expect, test } from "vitest";
import { DATABASES, eachEngine, failure } from "../support/engines.ts";

class Owner extends Model {
  static schema = { id: column("increments") };
  task() {
    return this.hasOne(Task);
  }
  chore() {
    return this.through(this.task()).has("subject", Chore);
  }
}
class Task extends Model {
  static schema = { id: column("increments") };
  subject() {
    return this.morphTo();
  }
}
class Chore extends Model {
  static serializers = {
    default: () => serializer(Chore).rendersMany("steps", { serializer: serializer(Step).attribute("text") }),
  };
  static schema = { id: column("increments") };
  tasks() {
    return this.morphMany(Task, "subject");
  }
  steps() {
    return this.hasMany(Step);
  }
}
class Workout extends Model {
  static schema = { id: column("increments") };
  tasks() {
    return this.morphMany(Task, "subject");
  }
}
class Step extends Model {
  static schema = { text: column("string") };
}

eachEngine(
  [Owner, Task, Chore, Workout, Step],
  () => {
    let owner, chore, workout;
    beforeEach(async () => {
      [owner, chore, workout] = [await Owner.create(), await Chore.create(), await Workout.create()];
      await chore.steps().create({ text: "sweep" });
      await chore.tasks().create({ owner_id: owner.id });
      await workout.tasks().create();
    });

    test("preloadFor loads what each class behind a morphTo renders", async () => {
      const summary = serializer(Task).rendersOne("subject");
      expect(summary.renderMany(await Task.preloadFor(summary).orderBy("id"))).toEqual([
        { subject: { steps: [{ text: "sweep" }] } },
        { subject: { id: workout.id } },
      ]);
    });

    test("a path that no class has is still an error", async () => {
      expect((await failure(Task.with("subject.stepz"))).message).toContain('no relation "stepz"');
    });

    test("a chain of single relations through a morphTo gives one model", async () => {
      expect([(await owner.chore()).id, (await Owner.with("chore").sole()).relations.chore.id]).toEqual([
        chore.id,
        chore.id,
      ]);
    });
  },
  { engines: DATABASES },
);

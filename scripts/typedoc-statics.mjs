import { Converter } from "typedoc";

// A model's statics are mapped from a query's methods. An editor follows that to their doc comments, and TypeDoc does not.

export function load(app) {
  app.converter.on(Converter.EVENT_RESOLVE_END, ({ project }) => {
    const main = project.getChildByName(["eloquent-ts"]);
    const query = main.getChildByName("Query");
    for (const name of ["Model", "SqlModel", "MongoModel"])
      for (const member of main.getChildByName(name).children.filter(({ flags }) => flags.isStatic)) {
        const method = query.getChildByName(member.name);
        member.comment ??= (method?.comment ?? method?.signatures?.[0].comment)?.clone();
      }
  });
}

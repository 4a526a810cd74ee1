import { type Adapters, alike, refuseExtraArguments } from "./arguments.js";
import { ALWAYS, not } from "./drivers/ast.js";
import { ActiveRecord } from "./model/record.js";
import { QueryBuilder } from "./query/query-builder.js";
import { addWhere, type Builder, whereNested } from "./query/state.js";
import { BelongsTo } from "./relations/belongs-to.js";
import { BelongsToMany } from "./relations/belongs-to-many.js";
import { HasMany, HasOne } from "./relations/has.js";
import { Query } from "./relations/query.js";
import { Relatable } from "./relations/relatable.js";
import { withoutTouching } from "./relations/touches.js";

// Where a method of ours takes fewer arguments than Laravel's of the same name, the others are adapted, or refused by name.

const CONDITIONS: Adapters = {
  boolean: { value: "or", around: (query: Builder, call) => addWhere(query, "or", whereNested(query, call)) },
  not: {
    value: true,
    around: (query: Builder, call) => addWhere(query, "and", not(whereNested(query, call) ?? ALWAYS)),
  },
};

const TOUCH: Adapters = { touch: { value: false, around: (_query, call) => withoutTouching(call) } };

export function checkSignatures(): void {
  refuseExtraArguments(QueryBuilder.prototype, alike("when unless", [3]));
  refuseExtraArguments(
    QueryBuilder.prototype,
    {
      ...alike("where whereNot whereColumn whereDate whereYear whereMonth whereDay whereNotLike", [3, "boolean"]),
      ...alike("whereIn whereBetween whereJsonContains", [2, "boolean", "not"]),
      ...alike("whereNotIn whereNotBetween whereJsonDoesntContain whereRaw", [2, "boolean"]),
      ...alike("whereNull whereExists", [1, "boolean", "not"]),
      ...alike("whereNotNull whereNotExists", [1, "boolean"]),
      whereLike: [3, "boolean", "not"],
      orWhereExists: [1, "not"],
      whereKey: [1],
      inRandomOrder: [0, "seed"],
    },
    CONDITIONS,
  );
  refuseExtraArguments(QueryBuilder.prototype, {
    join: [4, "type", "where"],
    ...alike("leftJoin rightJoin crossJoin", [4]),
    having: [3, "boolean"],
    havingRaw: [2, "boolean"],
    ...alike("orderByDesc latest oldest limit take offset skip", [1]),
  });
  refuseExtraArguments(QueryBuilder.prototype, {
    ...alike("exists doesntExist toSql", [0]),
    ...alike("value count sum avg min max", [1]),
  });
  refuseExtraArguments(QueryBuilder.prototype, {
    ...alike("paginate simplePaginate", [2, "pageName", "page"]),
    cursorPaginate: [2, "cursorName", "cursor"],
    chunk: [2],
    chunkById: [3, "alias"],
  });
  refuseExtraArguments(QueryBuilder.prototype, { withAttributes: [1, "attributeValue", "asConditions"], update: [1] });
  refuseExtraArguments(Query.prototype, alike("firstOrNew firstOrCreate updateOrCreate", [2]));
  refuseExtraArguments(
    Query.prototype,
    {
      has: [3, "boolean", "callback"],
      doesntHave: [1, "boolean", "callback"],
      ...alike("whereDoesntHave orWhereDoesntHave withSum withAvg withMin withMax", [2]),
    },
    CONDITIONS,
  );
  refuseExtraArguments(HasOne.prototype, {
    ofMany: [2, "relation"],
    ...alike("latestOfMany oldestOfMany", [1, "relation"]),
  });
  refuseExtraArguments(HasMany.prototype, alike("save saveMany", [1]));
  refuseExtraArguments(BelongsTo.prototype, { dissociate: [0] });
  refuseExtraArguments(
    BelongsToMany.prototype,
    {
      wherePivot: [3, "boolean"],
      wherePivotIn: [2, "boolean", "not"],
      wherePivotNotIn: [2, "boolean"],
      wherePivotNull: [1, "boolean", "not"],
      wherePivotNotNull: [1, "boolean"],
      withTimestamps: [0, "createdAt", "updatedAt"],
      ...alike("attach updateExistingPivot save create", [2, "touch"]),
      ...alike("detach toggle", [1, "touch"]),
      ...alike("firstOrCreate updateOrCreate", [3, "touch"]),
      syncWithoutDetaching: [1],
    },
    TOUCH,
  );
  refuseExtraArguments(ActiveRecord.prototype, { save: [0, "options"] });
  refuseExtraArguments(Relatable.prototype, {
    belongsTo: [3, "relation"],
    belongsToMany: [6, "relation"],
    morphToMany: [7, "relation", "inverse"],
    morphedByMany: [7, "relation"],
  });
}

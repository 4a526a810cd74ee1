import { blamingInput, ConfigurationError } from "../errors.js";
import { type BaseModel, backingOf, peekState, setRawAttribute, stateOf } from "../model/base-model.js";
import { type Accessor, type ClassInfo, hasMember, infoOf } from "../model/classes.js";
import { type Declaration, declarationsOf, defaultMaker, virtualsOf } from "../schema/attributes.js";
import { CastError, convert } from "../schema/column-types.js";
import { isNil } from "../schema/data.js";
import { camelCase, pascalCase, snakeCase } from "../schema/naming.js";
import { TEXT } from "../schema/spec.js";

/** Whether a value is of the type that a mutator can expect: its column's, or text if there is none. */
function isExpected(info: ClassInfo, name: string, given: unknown): boolean {
  const spec = declarationsOf(info.type.name, info.schema).find((one) => one.name === name)?.spec ?? TEXT;
  const converted = isNil(given) ? undefined : convert(given, spec);
  return spec.type !== "json" && !(converted instanceof CastError) && typeof converted === typeof given;
}

function mutated(
  info: ClassInfo,
  model: BaseModel,
  name: string,
  set: NonNullable<Accessor["set"]>,
  given: unknown,
): unknown {
  try {
    return set.call(model, given);
  } catch (error) {
    // As when a request sends a number to a mutator that calls trim().
    const isInputs = error instanceof TypeError && !isExpected(info, name, given);
    throw isInputs ? blamingInput(error, { part: name, isField: true }) : error;
  }
}

function define(info: ClassInfo, name: string, { get, set }: Accessor, isColumn: boolean): void {
  info.accessors.set(name, { get, set });
  Object.defineProperty(info.type.prototype, name, {
    configurable: true,
    get(this: BaseModel): unknown {
      const value = peekState(this)?.backing?.[name];
      // A column that was not selected has nothing for its accessor to work on.
      return get && !(isColumn && value === undefined) ? get.call(this, value) : value;
    },
    set(this: BaseModel, given: unknown): void {
      const value = set ? mutated(info, this, name, set, given) : given;
      if (isColumn && value === undefined && given !== undefined) {
        throw new ConfigurationError(
          `${info.type.name}.set${pascalCase(name)}Attribute() must return the value to store.`,
        );
      }
      if (isColumn || (value !== undefined && Object.keys(info.schema).length === 0))
        setRawAttribute(infoOf(this.constructor), this, name, value);
      else backingOf(this)[name] = value;
    },
  });
}

/** Its rules check what was assigned, and not what its mutator made of that. */
function defineVirtual(info: ClassInfo, declaration: Declaration, { get, set }: Accessor): void {
  const { name, spec } = declaration;
  if (hasMember(info.type, name) && !info.parent?.accessors.has(name))
    throw new ConfigurationError(`${info.type.name} has both a virtual attribute and a member named "${name}".`);
  const makeDefault = defaultMaker(declaration);
  define(
    info,
    name,
    {
      get(value) {
        if (value === undefined && makeDefault) backingOf(this)[name] = makeDefault(Date.now());
        const held = peekState(this)?.backing?.[name];
        return get ? get.call(this, held) : held;
      },
      set(given) {
        const converted = isNil(given) ? given : convert(given, spec);
        const state = stateOf(this);
        state.virtuals = { ...state.virtuals, [name]: given };
        if (converted instanceof CastError || isNil(given)) return given;
        return set?.call(this, converted) ?? converted;
      },
    },
    false,
  );
}

/** Turns `getFullNameAttribute()` and `setFullNameAttribute(value)` into a property, and adds those of `virtual()`. */
export function installAccessors(info: ClassInfo): void {
  const { prototype } = info.type;
  const methods = info.lineage.flatMap(({ type }) => Object.getOwnPropertyNames(type.prototype));
  const stems = new Set(methods.flatMap((method) => /^[gs]et(\p{Lu}.*)Attribute$/u.exec(method)?.[1] ?? []));
  const accessorOf = (stem: string): Accessor => ({
    get: Reflect.get(prototype, `get${stem}Attribute`),
    set: Reflect.get(prototype, `set${stem}Attribute`),
  });
  for (const declaration of virtualsOf(info.schema)) {
    defineVirtual(info, declaration, accessorOf(pascalCase(declaration.name)));
    stems.delete(pascalCase(declaration.name));
  }
  if (stems.size === 0) return;
  const columns = declarationsOf(info.type.name, info.schema).map(({ name }) => name);
  for (const stem of stems) {
    const accessor = accessorOf(stem);
    const column = columns.find((name) => pascalCase(name) === pascalCase(stem));
    for (const name of column ? [column] : new Set([snakeCase(stem), camelCase(stem)])) {
      if (!hasMember(info.type, name) || info.parent?.accessors.has(name))
        define(info, name, accessor, column !== undefined);
    }
  }
}

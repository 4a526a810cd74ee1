/**
 * Settings for the types, which a project gives by declaring them. With `strict`, `create` demands the required columns,
 * `select` narrows its results, and loaded relations are as exact as the schema allows.
 *
 * @example
 * declare module "eloquent-ts" {
 *   interface TypeOptions {
 *     strict: true;
 *   }
 * }
 */
// biome-ignore lint/suspicious/noEmptyInterface: only an interface can be added to.
export interface TypeOptions {}

/** Choose by it only at the top of a conditional type, where the type checker settles it once. */
export type IsStrict = TypeOptions extends { strict: true } ? true : false;

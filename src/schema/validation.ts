import { ConfigurationError } from "../errors.js";
import { isNil, isSame, type Values } from "./data.js";
import { compareDecimals, type Decimal, parseDecimal } from "./decimal.js";
import type { ColumnSpec } from "./spec.js";

/** The part of the Standard Schema interface that is used. Zod, Valibot and ArkType schemas all have it. */
export interface StandardSchema {
  readonly "~standard": { readonly validate: (value: unknown) => StandardResult | Promise<StandardResult> };
}
type StandardResult = { readonly issues?: readonly { readonly message: string }[] | undefined };

type Verdict = boolean | string | null | undefined;

/** A check of your own. Return a message or `false` to refuse the value. */
export type Validator<Value = unknown> = (value: Value, attributes: Readonly<Values>) => Verdict | Promise<Verdict>;

/** The built-in rules. All but `required` accept null. */
export interface RuleSet<Value = unknown> {
  /** Refuses null and blank text. */
  required?: boolean;
  /** The least number, or the least length of text or of an array. */
  min?: number;
  /** The greatest number, or the greatest length of text or of an array. */
  max?: number;
  pattern?: RegExp | string;
  email?: boolean;
  /** Text must spell a number; `min` and `max` then compare that number. */
  numeric?: boolean;
  in?: readonly unknown[];
  custom?: Validator<Value> | StandardSchema;
}

/** What `validate()` takes. */
export type Rules<Value = unknown> = RuleSet<Value> | Validator<Value> | StandardSchema;

const RULES: readonly string[] = ["required", "min", "max", "pattern", "email", "numeric", "in", "custom"];
const EMAIL = /^[^\s@]+@[^\s@.]+(\.[^\s@.]+)+$/;

function asRuleSet(rules: Rules): RuleSet {
  return typeof rules === "function" || "~standard" in rules ? { custom: rules } : rules;
}

export function checkRuleDeclaration(rules: Rules): void {
  const unknown = Object.keys(asRuleSet(rules)).find((name) => !RULES.includes(name));
  if (unknown)
    throw new ConfigurationError(`validate(): there is no rule "${unknown}". The rules are ${RULES.join(", ")}.`);
}

/** The messages for each rule that the value breaks. */
export async function brokenRules(
  field: string,
  value: unknown,
  spec: ColumnSpec,
  all: readonly Rules[],
  attributes: Values,
): Promise<string[]> {
  const messages: string[] = [];
  for (const rules of all.map(asRuleSet)) {
    if (rules.required && (isNil(value) || (typeof value === "string" && value.trim() === "")))
      return [`${field} is required`];
    if (isNil(value)) continue;
    for (const reason of builtInProblems(value, spec, rules)) messages.push(`${field} ${reason}`);
    const { custom } = rules;
    if (!custom) continue;
    if ("~standard" in custom) {
      const { issues = [] } = await custom["~standard"].validate(value);
      messages.push(...issues.map((issue) => `${field}: ${issue.message}`));
    } else {
      const verdict = await custom(value, attributes);
      if (verdict === false) messages.push(`${field} is invalid`);
      else if (typeof verdict === "string") messages.push(verdict);
    }
  }
  return messages;
}

function* builtInProblems(value: unknown, spec: ColumnSpec, rules: RuleSet): Generator<string> {
  const isNumber = typeof value === "number" || typeof value === "bigint" || spec.type === "decimal" || rules.numeric;
  const length = typeof value === "string" ? [...value].length : (value as { length?: number }).length;
  const size = parseDecimal(String(isNumber ? value : length));
  const unit = isNumber ? "" : typeof value === "string" ? " characters" : " items";
  const against = (limit: number): number => (size ? compareDecimals(size, parseDecimal(String(limit)) as Decimal) : 0);

  if (rules.numeric && !size) yield "must be a number";
  if (Number.isFinite(rules.min) && against(rules.min as number) < 0) yield `must be at least ${rules.min}${unit}`;
  if (Number.isFinite(rules.max) && against(rules.max as number) > 0) yield `must be at most ${rules.max}${unit}`;
  // search() ignores the lastIndex that a global pattern keeps between calls.
  if (rules.pattern && String(value).search(rules.pattern) < 0) yield "does not have the required format";
  if (rules.email && !EMAIL.test(String(value))) yield "must be an email address";
  if (rules.in && !rules.in.some((member) => isSame(member, value))) yield `must be one of ${rules.in.join(", ")}`;
}

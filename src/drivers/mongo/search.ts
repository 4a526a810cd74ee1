import type { Distance, FullText } from "../ast.js";
import { termPattern } from "../words.js";
import type { Document } from "./bson.js";

/** A pattern for each term. `$text` would take any of the words, and a phrase inside longer words. */
export function exactWords({ terms }: FullText, paths: readonly string[]): Document[] {
  return terms.map((term) => ({
    [term.isExcluded ? "$nor" : "$or"]: paths.map((path) => ({ [path]: { $regex: termPattern(term), $options: "i" } })),
  }));
}

/** The filter that uses the text index. A lone word is left to that, and so matches by its stem. */
export function textFilter(search: FullText, paths: readonly string[]): Document {
  const wanted = search.terms.filter(({ isExcluded }) => !isExcluded);
  // The server splits the text as it did the documents, where O'Brien is one word. Only its operators are taken out.
  const $search = wanted.map(({ text }) => text.replace(/[-"\\]/g, " ")).join(" ");
  const terms =
    wanted.flatMap(({ words }) => words).length === 1
      ? search.terms.filter(({ isExcluded }) => isExcluded)
      : search.terms;
  const checks = exactWords({ ...search, terms }, paths);
  return { $text: { $search }, ...(checks.length > 0 && { $and: checks }) };
}

/** An expression for the distance from the vector at `stored`. It is null for anything but an array of the right length. */
export function distanceOf({ value, metric }: Distance, stored: unknown): Document {
  const [own, given] = [{ $first: "$$this" }, { $last: "$$this" }];
  const sum = (term: Document): Document => ({
    $sum: { $map: { input: { $zip: { inputs: [stored, { $literal: value }] } }, in: term } },
  });
  const product = sum({ $multiply: [own, given] });
  const squares = { $sum: { $map: { input: stored, in: { $multiply: ["$$this", "$$this"] } } } };
  const lengths = { $sqrt: { $multiply: [squares, value.reduce((total, item) => total + item * item, 0)] } };
  const cosine = { $max: [-1, { $min: [1, { $divide: [product, "$$lengths"] }] }] };
  const distance = {
    l2: { $sqrt: sum({ $pow: [{ $subtract: [own, given] }, 2] }) },
    innerProduct: { $subtract: [0, product] },
    cosine: {
      $let: { vars: { lengths }, in: { $cond: [{ $eq: ["$$lengths", 0] }, null, { $subtract: [1, cosine] }] } },
    },
  }[metric];
  const size = { $cond: [{ $isArray: stored }, { $size: stored }, 0] };
  return { $cond: [{ $eq: [size, value.length] }, distance, null] };
}

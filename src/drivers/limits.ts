/** An engine's own words for passing one of its limits, and ours, which give the figure and a way out. */
const LIMITS: readonly [sign: RegExp, limit: string][] = [
  [
    /too many SQL variables/,
    "SQLite binds at most 32,766 values in a statement. Use whereIn(), which takes a list of any length.",
  ],
  [
    /LIKE or GLOB pattern too complex/,
    "SQLite takes a pattern of at most 50,000 bytes, which is about 10,000 letters when case is ignored.",
  ],
  [/too many terms in compound SELECT/, "SQLite unites at most 500 queries."],
  [
    /Expression tree is too large|parser stack overflow|Recursion limit/,
    "SQLite nests an expression at most 1,000 deep.",
  ],
  [/string or blob too big|is too big/, "SQLite holds at most 1 GB in a value or a row, and Node 512 MB in a text."],
  [
    /bind message (has|supplies) \d+ parameter|MAX_PARAMETERS_EXCEEDED/,
    "PostgreSQL binds at most 65,535 values in a statement, and postgres.js two fewer. Use whereIn(), which takes a list of any length.",
  ],
  [/index row (size|requires)/, "PostgreSQL holds at most 2,704 bytes in an index entry, after compression."],
  [
    /regular expression is too complex/,
    "PostgreSQL takes a pattern of at most about 10,000 letters when case is ignored.",
  ],
  [
    /max_allowed_packet/,
    "A statement must fit the server's max_allowed_packet, by default 16 MB on MariaDB and 64 MB on MySQL.",
  ],
  [
    /Regular expression is (too long|invalid: .*(too large|too long|longer than))/i,
    "MongoDB takes a pattern of at most 32 kB, which is about 5,000 letters when case is ignored.",
  ],
  [
    /BSONObj size|(object to insert|document to \w+|Resulting document after update) is (too large|larger)|object to insert too large|larger than the maximum size|exceeds? maximum document size|"offset" is out of range|outside (of )?buffer bounds|size limit/i,
    "MongoDB takes at most 16 MB in a document, and in the filter of a query.",
  ],
  [/exceeded? (the )?maximum (allowed )?nest/i, "MongoDB nests a document or a filter at most 100 deep."],
];

/** The limit that an engine's message is about, if any. */
export function limitPassed(message: string): string | undefined {
  return LIMITS.find(([sign]) => sign.test(message))?.[1];
}

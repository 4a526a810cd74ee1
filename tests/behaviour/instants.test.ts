import fc from "fast-check";
import { expect, test } from "vitest";
import { readSqlTime } from "../../src/drivers/instants.ts";
import { parseInstant } from "../../src/schema/temporal.ts";

test("the fast reader of times agrees with the general one, on good text and on bad", () => {
  const digits = (width, max) => fc.nat(max).map((n) => String(n).padStart(width, "0"));
  const text = fc
    .tuple(
      digits(4, 9999),
      digits(2, 13),
      fc.oneof(digits(2, 32), fc.constantFrom("28", "29", "30", "31")),
      digits(2, 24),
      digits(2, 60),
      digits(2, 60),
      fc.constantFrom("", ".5", ".07", ".123", ".999000"),
      fc.constantFrom("", "+00", "-08", "+05:30", "-03:30", " BC"),
    )
    .map(([y, m, d, H, M, S, fraction, zone]) => `${y}-${m}-${d} ${H}:${M}:${S}${fraction}${zone}`);
  fc.assert(
    fc.property(text, (time) => void expect(readSqlTime(time)).toBe(parseInstant(time)?.getTime() ?? Number.NaN)),
    { seed: 1, numRuns: 5000, examples: [["2000-02-29 00:00:00"], ["1900-02-29 00:00:00"], ["0001-01-01 00:00:00"]] },
  );
});

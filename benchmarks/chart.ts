const [WIDTH, LEFT, ROW, UNIT, LONGEST] = [720, 110, 20, 130, 4.2];

/** Horizontal bars in groups, with a line at hand-written code's 1.0. A bar past the edge is cut, and keeps its figure. */
export function chart(groups: ReadonlyMap<string, ReadonlyMap<string, number>>): string {
  const parts: string[] = [];
  let y = 24;
  for (const [title, bars] of groups) {
    y += ROW + 8;
    parts.push(`<text x="8" y="${y}" font-weight="bold">${title}</text>`);
    for (const [name, ratio] of bars) {
      y += ROW;
      const length = Math.round(Math.min(ratio, LONGEST) * UNIT);
      parts.push(
        `<text x="${LEFT - 8}" y="${y}" text-anchor="end">${name}</text>`,
        `<rect x="${LEFT}" y="${y - 12}" width="${length}" height="14" fill="${name === "eloquent-ts" ? "#d9381e" : "#9aa5b1"}"/>`,
        `<text x="${LEFT + Math.max(length, UNIT) + 6}" y="${y}">${ratio.toFixed(2)}</text>`,
      );
    }
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 16}" font-family="sans-serif" font-size="13">
<title>Time over hand-written code</title>
<rect width="100%" height="100%" fill="white"/>
<text x="8" y="20">Time over hand-written code, as the geometric mean of six jobs. The dashed line is that code. Shorter is faster.</text>
${parts.join("\n")}
<path d="M${LEFT + UNIT} 36V${y + 8}" stroke="black" stroke-dasharray="4"/>
</svg>
`;
}

export const quantile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.min(Math.floor(values.length * share), values.length - 1)];

/** The median, with the least and the most. */
export function spread(values, digits = 0) {
  const [median, least, most] = [0.5, 0, 1].map((share) => quantile(values, share).toFixed(digits));
  return `${median} (${least}–${most})`;
}

export function printTable(head, rows) {
  console.log(["", ...[head, head.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`)].join("\n"));
}

/** Runs every case once to warm up, then `rounds` times more, in reverse order every other time. */
export async function alternate(cases, rounds) {
  const results = Object.fromEntries(Object.keys(cases).map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    const names = Object.keys(cases);
    for (const name of round % 2 ? names.reverse() : names) {
      const result = await cases[name]();
      if (round > 0) results[name].push(result);
    }
  }
  return results;
}

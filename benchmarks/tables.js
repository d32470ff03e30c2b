import { appendFileSync } from 'node:fs';

export const quantile = (values, q) => values.toSorted((a, b) => a - b)[Math.round(q * (values.length - 1))];
export const median = (values) => quantile(values, 0.5);
export const figure = (value) => (value >= 100 ? value.toFixed(0) : value.toPrecision(value >= 10 ? 3 : 2));

/** The median of the ratios of paired measurements, with the lowest and the highest. */
export function ratio(values, bases) {
  const ratios = values.map((value, index) => value / bases[index]);
  const [low, middle, high] = [0, 0.5, 1].map((q) => quantile(ratios, q).toFixed(2));
  return ratios.length === 1 ? `${middle}×` : `${middle}× (${low}–${high})`;
}

/** The highest of the rising rates up to which the p95 has stayed within `limitMs`. */
export function capacityOf(steps, limitMs) {
  const over = steps.findIndex(({ p95 }) => p95 > limitMs);
  return steps[(over === -1 ? steps.length : over) - 1]?.rate ?? 0;
}

/** Prints a line. With `RESULTS` set, it is also added to that file. */
export function print(text) {
  console.log(text);
  if (process.env.RESULTS) appendFileSync(process.env.RESULTS, `${text}\n`);
}

export function printTable(title, rows) {
  const columns = Object.keys(rows[0]);
  const line = (cells) => `| ${cells.join(' | ')} |`;
  print(`\n### ${title}\n`);
  print([columns, columns.map(() => '---'), ...rows.map(Object.values)].map(line).join('\n'));
}

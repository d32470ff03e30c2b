// Draws latency against load as an SVG: one panel for the median and one for the p95, with a line per contender.
const PANEL = { width: 330, height: 220, left: 60, top: 96, gap: 64 };
const MOST_MS = 100;
const MOST_RATE = 3000;
const STYLES = ['stroke="#111"', 'stroke="#b8590a" stroke-dasharray="6 3"', 'stroke="#0b8043"'];

const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${content}</text>`;

function panel(series, key, index, limitMs) {
  const { width, height, top } = PANEL;
  const left = PANEL.left + index * (width + PANEL.gap);
  const x = (rate) => +(left + (rate / MOST_RATE) * width).toFixed(1);
  const y = (ms) => +(top + height - (ms / MOST_MS) * height).toFixed(1);
  const line = ({ steps }, number) =>
    `<polyline points="${steps.map((step) => `${x(step.rate)},${y(step[key])}`).join(' ')}" fill="none" stroke-width="2.5" ${STYLES[number]} clip-path="url(#${key})"/>`;
  const limit = [
    `<path d="M${left} ${y(limitMs)}h${width}" stroke="#777" stroke-dasharray="2 3"/>`,
    text(left + 2, y(limitMs) - 4, '3× idle', 'fill="#555"'),
  ];
  return [
    `<clipPath id="${key}"><rect x="${left}" y="${top}" width="${width}" height="${height}"/></clipPath>`,
    text(left, top - 12, `${key === 'p95' ? 'p95' : 'Median'} latency, lower is better`, 'font-weight="600"'),
    ...[0, 25, 50, 75, 100].flatMap((ms) => [
      `<path d="M${left} ${y(ms)}h${width}" stroke="#e3e3e3"/>`,
      text(left - 6, y(ms) + 4, `${ms} ms`, 'text-anchor="end"'),
    ]),
    ...[0, 1000, 2000, 3000].map((rate) => text(x(rate), top + height + 16, rate, 'text-anchor="middle"')),
    text(left + width / 2, top + height + 36, 'requests per second', 'text-anchor="middle"'),
    ...(key === 'p95' ? limit : []),
    ...series.map(line),
  ];
}

/** `series` has a label and the measured steps of each contender. Capacity is where a p95 passes `limitMs`. */
export function loadChart(series, limitMs) {
  const width = PANEL.left + 2 * PANEL.width + PANEL.gap + 24;
  const height = PANEL.top + PANEL.height + 50;
  const title = 'Latency against load: one operation per request, 5 ms on each of 10 connections';
  const legend = series.flatMap(({ label }, index) => {
    const left = PANEL.left + [0, 190, 310][index];
    return [`<path d="M${left} 50h26" stroke-width="2.5" ${STYLES[index]}/>`, text(left + 32, 54, label)];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" font-family="sans-serif" font-size="12" fill="#222">`,
    `<title>${title}</title>`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    text(PANEL.left, 26, title, 'font-size="15" font-weight="600"'),
    ...legend,
    ...['median', 'p95'].flatMap((key, index) => panel(series, key, index, limitMs)),
    '</svg>\n',
  ].join('\n');
}

// Draws calls against latency as an SVG: one panel per number of operations, and one mark per contender and profile.
const PANEL = { width: 330, height: 250, left: 56, top: 64, gap: 70 };
const MOST_LATENCY = 1.7;
const COLOURS = {
  '2 ms timer': '#7a7a7a',
  LEVEL_DISPATCHED: '#b8590a',
  SYNC_EXHAUSTION: '#1f66c1',
  CRITICAL_PATH: '#0b8043',
};

const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${content}</text>`;
const mean = (rows, key) => rows.reduce((sum, row) => sum + row[key], 0) / rows.length;

function panel(rows, operations, index) {
  const left = PANEL.left + index * (PANEL.width + PANEL.gap);
  const bottom = PANEL.top + PANEL.height;
  const x = (calls) => +(left + (calls / 1.1) * PANEL.width).toFixed(1);
  const y = (latency) => +(bottom - ((latency - 0.95) / (MOST_LATENCY - 0.95)) * PANEL.height).toFixed(1);
  const mark = (calls, latency, radius, fill) =>
    `<circle cx="${x(calls)}" cy="${y(latency)}" r="${radius}" ${fill}/>`;
  return [
    text(
      left,
      PANEL.top - 10,
      `${operations} ${operations === 1 ? 'operation' : 'operations'} per request`,
      'font-weight="600"',
    ),
    ...[1, 1.2, 1.4, 1.6].flatMap((value) => [
      `<path d="M${left} ${y(value)}h${PANEL.width}" stroke="#e3e3e3"/>`,
      text(left - 6, y(value) + 4, `${value.toFixed(1)}×`, 'text-anchor="end"'),
    ]),
    ...[0, 0.25, 0.5, 0.75, 1].map((value) =>
      text(x(value), bottom + 16, `${value}×`, 'text-anchor="middle"'),
    ),
    text(left + PANEL.width / 2, bottom + 36, 'calls to back ends', 'text-anchor="middle"'),
    mark(1, 1, 7, 'fill="#111"'),
    ...Object.entries(COLOURS).flatMap(([contender, colour]) => {
      const own = rows.filter((row) => row.contender === contender && row.operations === operations);
      return [
        ...own.map((row) => mark(row.calls, row.mean, 3, `fill="${colour}" opacity="0.35"`)),
        mark(mean(own, 'calls'), mean(own, 'mean'), 7, `fill="${colour}"`),
      ];
    }),
  ];
}

export function chart(rows) {
  const width = PANEL.left + 2 * PANEL.width + PANEL.gap + 20;
  const height = PANEL.top + PANEL.height + 68;
  const legend = Object.entries({ 'plain DataLoaders': '#111', ...COLOURS }).flatMap(
    ([name, colour], index) => {
      const left = PANEL.left + [0, 145, 255, 420, 585][index];
      return [`<circle cx="${left}" cy="18" r="6" fill="${colour}"/>`, text(left + 11, 22, name)];
    },
  );
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" font-family="sans-serif" font-size="12" fill="#222">`,
    '<title>Calls and mean latency, against plain DataLoaders</title>',
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...legend,
    text(
      0,
      0,
      'mean latency',
      `text-anchor="middle" transform="translate(14 ${PANEL.top + PANEL.height / 2}) rotate(-90)"`,
    ),
    ...[1, 5].flatMap((operations, index) => panel(rows, operations, index)),
    text(
      PANEL.left,
      height - 10,
      'Lower left is better. A small mark is one kind of simulated app, and a large one their mean.',
      'fill="#555"',
    ),
    '</svg>\n',
  ].join('\n');
}

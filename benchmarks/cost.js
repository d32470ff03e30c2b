// Sets the CPU that hostile queries cost with the plugin and its tools against plain execution's.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { setImmediate as io } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { figure, median, printTable } from './tables.js';

const require = createRequire(new URL('../package.json', import.meta.url));
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n)).join(' ');
const spreading = (aliases, fields) =>
  `{ node { ${times(aliases, (n) => `a${n}: next { ...F }`)} } } fragment F on Node { ${times(fields, (n) => `f${n}: id`)} }`;

/** Each gives a query for a size, and says what size is usual. `none` is a field that is always null. */
const shapes = {
  depth: [150, (size) => ({ query: `{ node ${'{ next '.repeat(size)} { id } ${'}'.repeat(size)} }` })],
  aliases: [30, (size) => ({ query: spreading(size, 30), types: 50 })],
  'aliases with distinct arguments': [
    200,
    (size) => ({
      query: `{ node { ${times(size, (n) => `a${n}: next(ids: [${n}]) { next(ids: [${n}]) { id } }`)} } }`,
    }),
  ],
  'aliases with I/O of their own': [
    200,
    (size) => ({
      query: `{ node { ${times(size, (n) => `a${n}: later(turns: ${n % 200}) { next { id } }`)} } }`,
    }),
  ],
  'aliases with I/O and distinct arguments': [
    200,
    (size) => ({
      query: `{ node { ${times(size, (n) => `a${n}: later(turns: ${n % 200}) { next(ids: [${n}]) { id } }`)} } }`,
    }),
  ],
  'fragments that double': [
    20,
    (size) => ({
      query: `{ node { none { ...F0 } } } ${times(size, (n) => `fragment F${n} on Node { a: next { ...F${n + 1} } b: next { ...F${n + 1} } }`)} fragment F${size} on Node { id }`,
    }),
  ],
  'aliases of a large fragment': [
    100,
    (size) => ({
      query: `{ node { ${times(size, (n) => `a${n}: none { id ...F }`)} } } fragment F on Node { ${times(size, (n) => `f${n}: id`)} }`,
    }),
  ],
  implementations: [50, (types) => ({ query: spreading(30, 30), types })],
  'argument size': [
    1000,
    (size) => ({
      query: 'query ($ids: [Int]) { nodes { next(ids: $ids) { id } } }',
      variables: { ids: Array.from({ length: size }, (_, n) => n) },
    }),
  ],
};

function serverFor(tool, types = 2) {
  const { batchLoader, batchResolver, lookAhead, useBatchDispatch } = require('envelop-batch-dispatch');
  const { createSchema, createYoga } = require('graphql-yoga');
  const node = () => ({ __typename: 'T0', id: 1 });
  const asking = (ask) => (value) => async (_parent, _args, _context, info) => {
    ask(lookAhead(info));
    return value();
  };
  const { field, options } = {
    plain: { field: (value) => async () => value() },
    contains: { field: asking((selection) => selection.contains('**/email')) },
    getFields: { field: asking((selection) => selection.getFields()) },
    batchResolver: { field: (value) => batchResolver((parents) => parents.map(value)), options: {} },
    'CRITICAL_PATH, report': {
      field:
        (value) =>
        (_parent, _args, { loaders }) =>
          loaders.any.load(1).then(value),
      options: {
        strategy: 'CRITICAL_PATH',
        report: true,
        loaders: { any: batchLoader((ids) => io(ids), { cache: false }) },
      },
    },
  }[tool];
  async function later(_, { turns }) {
    for (let turn = 0; turn < turns; turn += 20) await io();
    return node();
  }
  const fields = 'id: ID email: String next(ids: [Int]): Node none: Node later(turns: Int): Node';
  return createYoga({
    schema: createSchema({
      typeDefs: `type Query { node: Node nodes: [Node] } interface Node { ${fields} } ${times(types, (n) => `type T${n} implements Node { ${fields} }`)}`,
      resolvers: {
        Query: { node: field(node), nodes: () => Array.from({ length: 2000 }, node) },
        T0: { next: field(node), none: field(() => null), later },
      },
    }),
    logging: false,
    maskedErrors: false,
    plugins: [options && useBatchDispatch(options)],
  });
}

/** The first request is parsed and validated, and the others come from Yoga's cache, so they are execution alone. */
async function measure(shape, size, tool) {
  const { types, ...operation } = shapes[shape][1](size);
  const yoga = serverFor(tool, types);
  const init = {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(operation),
  };
  const samples = [];
  let errors;
  for (let run = 0; run < 6; run++) {
    const before = process.cpuUsage();
    ({ errors = [] } = await (await yoga.fetch('http://localhost/graphql', init)).json());
    const { user, system } = process.cpuUsage(before);
    if (run > 0) samples.push((user + system) / 1000);
  }
  for (const { message } of errors) assert.match(message, /too large to look ahead/);
  return { ms: median(samples), refused: errors.length > 0 };
}

if (process.argv[2] === '--measure') {
  console.log(JSON.stringify(await measure(...JSON.parse(process.argv[3]))));
} else {
  const apart = (...job) => {
    const args = [
      '--max-old-space-size=512',
      fileURLToPath(import.meta.url),
      '--measure',
      JSON.stringify(job),
    ];
    return JSON.parse(
      execFileSync(process.execPath, args, {
        env: { ...process.env, NODE_ENV: 'production' },
        timeout: 120_000,
      }),
    );
  };
  const rows = [];
  for (const [shape, [usual]] of Object.entries(shapes)) {
    for (const size of [usual, 10 * usual]) {
      const plain = apart(shape, size, 'plain').ms;
      const row = { query: `${shape}, ${size}`, plain: figure(plain) };
      for (const tool of ['contains', 'getFields', 'batchResolver', 'CRITICAL_PATH, report']) {
        const { ms, refused } = apart(shape, size, tool);
        row[tool] = figure(ms) + (refused ? ', refused' : '');
        if (ms > 3 * plain + 50) row[tool] = `**${row[tool]}**`;
      }
      rows.push(row);
    }
  }
  printTable(`CPU ms per request, Node ${process.version}. Bold is over 3× plain plus 50 ms`, rows);
}

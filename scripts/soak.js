// Checks that the heap stays flat over many requests, many distinct documents, and many events of one subscription.
import assert from 'node:assert/strict';
import { setImmediate as io } from 'node:timers/promises';
import { batchLoader, fieldResult, getLoader, globalLoader, useBatchDispatch } from 'envelop-batch-dispatch';
import { useBatchInspector } from 'envelop-batch-dispatch/inspector';
import { createSchema, createYoga } from 'graphql-yoga';

const COUNT = 50_000;
const DOCUMENTS = 100_000;
const WARM_UP = 5000;
/** A leak of 42 bytes per request or event would exceed it. */
const ALLOWED_BYTES = 2 * 2 ** 20;

const fetchRows = (ids) => io(ids.map((id) => ({ id })));
const loaders = {
  row: batchLoader(fetchRows, { timeoutMs: 60_000 }),
  shared: globalLoader(batchLoader(fetchRows), { max: 100, ttlMs: 60_000 }),
};
const schema = createSchema({
  typeDefs:
    'type Query { row(id: Int): Row named(id: Int): Row rows(count: Int): [Row] } type Subscription { row: Row } type Row { id: Int next: Row shared: Row }',
  resolvers: {
    Query: {
      row: (_, { id }, context) => context.loaders.row.load(id),
      rows: (_, { count }, context) => Array.from({ length: count }, (_, id) => context.loaders.row.load(id)),
      named: (_, { id }, context) => getLoader(context, `row ${id}`, () => batchLoader(fetchRows)).load(id),
    },
    Subscription: {
      row: {
        async *subscribe() {
          for (let id = 0; ; id++) yield { row: fieldResult({ data: { id }, localContext: id }) };
        },
      },
    },
    Row: {
      next: ({ id }, _, context) => io().then(() => context.loaders.row.load(id + 1)),
      shared: ({ id }, _, context) => context.loaders.shared.load(id),
    },
  },
});
const selection = '{ next { id } shared { id } }';
const expected = (id) => ({ data: { row: { next: { id: id + 1 }, shared: { id } } } });

async function liveHeap() {
  for (let pass = 0; pass < 3; pass++) await io(globalThis.gc());
  return process.memoryUsage().heapUsed;
}

async function soak(title, step, count = COUNT) {
  let n = 0;
  while (n < WARM_UP) await step(n++);
  const before = await liveHeap();
  while (n < WARM_UP + count) await step(n++);
  const growth = (await liveHeap()) - before;
  console.log(`${title}: the heap changed by ${Math.round(growth / 1024)} KiB`);
  assert(growth < ALLOWED_BYTES, `${title} leaked.`);
}

for (const strategy of ['SYNC_EXHAUSTION', 'LEVEL_DISPATCHED', 'CRITICAL_PATH']) {
  const yoga = createYoga({
    schema,
    batching: true,
    plugins: [useBatchDispatch({ strategy, loaders, report: true })],
  });
  const post = (body, accept) =>
    yoga.fetch('http://localhost/graphql', {
      method: 'POST',
      headers: { 'content-type': 'application/json', accept },
      body: JSON.stringify(body),
    });

  const query = `query ($id: Int) { row(id: $id) ${selection} }`;
  await soak(`${strategy}, ${COUNT} requests`, async (n) => {
    const response = await post(
      [n, -n].map((id) => ({ query, variables: { id } })),
      'application/json',
    );
    assert.deepEqual((await response.json())[0].data, expected(n).data);
  });

  if (strategy === 'CRITICAL_PATH') {
    const distinct = async (n) => {
      const query = `{ a${n}: row(id: ${n}) ${selection} b${n}: row(id: 1) { next { next { id } } } }`;
      assert.deepEqual(
        (await (await post({ query }, 'application/json')).json()).data[`a${n}`],
        expected(n).data.row,
      );
    };
    await soak(`${strategy}, ${DOCUMENTS} distinct documents`, distinct, DOCUMENTS);

    const bits = Array.from({ length: 16 }, (_, bit) => `b${bit}`);
    const conditional = `query ($id: Int, ${bits.map((bit) => `$${bit}: Boolean!`)}) {
      named(id: $id) { id next { id ${bits.map((bit) => `${bit}: id @skip(if: $${bit})`).join(' ')} } }
    }`;
    await soak(`${strategy}, ${COUNT} loader names and sets of conditions`, async (id) => {
      const variables = { id, ...Object.fromEntries(bits.map((bit, at) => [bit, ((id >> at) & 1) === 1])) };
      const response = await post({ query: conditional, variables }, 'application/json');
      assert.equal((await response.json()).data.named.next.id, id + 1);
    });
  }

  // Read from the executor, so that no transport's buffer is measured with it.
  const { subscribe, parse, contextFactory } = yoga.getEnveloped({});
  const events = await subscribe({
    schema,
    document: parse(`subscription { row ${selection} }`),
    contextValue: await contextFactory(),
  });
  await soak(`${strategy}, ${COUNT} events`, async (n) => {
    assert.equal(JSON.stringify((await events.next()).value.data), JSON.stringify(expected(n).data));
  });
  await events.return();
}

// The inspector, with a finding in every request and names that never repeat.
const inspected = createYoga({
  schema,
  batching: true,
  plugins: [useBatchDispatch({ strategy: 'CRITICAL_PATH', loaders }), useBatchInspector({ log: false })],
});
const get = async (search) => (await inspected.fetch(`http://localhost/graphql?${search}`)).json();
await soak(`The inspector, ${COUNT} requests`, async (n) => {
  const { data } = await get(`query=query Q${n} { named(id: ${n}) { id } rows(count: 3) { next { id } } }`);
  assert.equal(data.named.id, n);
});
const before = await liveHeap();
assert.equal((await get('query={ rows(count: 100000) { next { id } } }')).data.rows.length, 100_000);
const [{ rows }] = (await get('batching=json')).requests;
assert.deepEqual(
  [rows[0].keyCount, rows.find(({ field }) => field === 'Row.next').count],
  [100_000, 100_000],
);
// The engine keeps the latest execution's objects until the next.
await get('query={ rows(count: 1) { id } }');
const growth = (await liveHeap()) - before;
console.log(
  `The inspector, one request of 100,000 keys: the heap changed by ${Math.round(growth / 1024)} KiB`,
);
assert(growth < ALLOWED_BYTES, 'The inspector kept too much of a large request.');

// Checks that the heap stays flat over many requests, many distinct documents, and many events of one subscription,
// and many callers of a call queue.
import assert from 'node:assert/strict';
import { setImmediate as io } from 'node:timers/promises';
import DataLoader from 'dataloader';
import { batchLoader, fieldResult, getLoader, globalLoader, useBatchDispatch } from 'envelop-batch-dispatch';
import { useBatchInspector } from 'envelop-batch-dispatch/inspector';
import { createCallQueue } from 'envelop-batch-dispatch/queue';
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

async function soak(title, step, count = COUNT, warmUp = WARM_UP) {
  let n = 0;
  while (n < warmUp) await step(n++);
  const before = await liveHeap();
  while (n < warmUp + count) await step(n++);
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

// The call queue. Each step is a crowd of callers, more than the queue has slots for.
const CROWD = 10;
// Fewer than above, to keep the run short. A leak of 70 bytes per caller, or of 525 per request, would still show.
const CALLERS = 30_000;
const REQUESTS = 4000;
/** Enough callers to fill the caches of documents. */
const CROWD_WARM_UP = 1500;
const inCrowds = (title, caller, count) =>
  soak(
    title,
    (step) => Promise.all(Array.from({ length: CROWD }, (_, index) => caller(step * CROWD + index))),
    count / CROWD,
    CROWD_WARM_UP / CROWD,
  );

const seen = { merged: 0, failed: 0 };
const queue = createCallQueue({
  concurrency: 2,
  onCall({ callers, outcome }) {
    if (callers > 1) seen[outcome === 'ok' ? 'merged' : 'failed']++;
  },
});
/** Fails unless calls with several callers have had this outcome since it was last asked. */
function expectCalls(outcome) {
  assert(seen[outcome] > 0, `The queue had no ${outcome} call of several callers.`);
  seen[outcome] = 0;
}

const echo = queue.merge((keys, scope) => io(keys.map((key) => ({ key, scope }))));
await inCrowds(
  `The queue, ${CALLERS} callers with new keys and arguments`,
  async (n) => {
    const [key, scope] = [{ id: n }, { tenant: `tenant ${n >> 1}` }];
    assert.deepEqual(await echo([key], scope), [{ key, scope }]);
  },
  CALLERS,
);
expectCalls('merged');

const picky = queue.merge(async (ids) => {
  if (ids.some((id) => id % 7 === 0)) throw new Error('Refused.');
  return fetchRows(ids);
});
await inCrowds(
  `The queue, ${CALLERS} callers with failures and second tries`,
  async (id) =>
    assert.deepEqual(await picky([id]).catch(({ message }) => message), id % 7 ? [{ id }] : 'Refused.'),
  CALLERS,
);
expectCalls('failed');

// Its only slot stays taken, so every call waits until `maxWaitMs` lets it leave.
const full = createCallQueue({ concurrency: 1, maxWaitMs: 1 });
let freeSlot;
const blocker = full.merge(() => new Promise((resolve) => (freeSlot = resolve)))([0]);
const overdue = full.merge(fetchRows);
await inCrowds(
  `The queue, ${CALLERS} callers that wait while it is full`,
  async (id) => assert.deepEqual(await overdue([id], id >> 1), [{ id }]),
  CALLERS,
);
freeSlot([null]);
await blocker;

// The recommended set-up: merged functions, DataLoaders for each operation, and the plugin.
const [rowsById, sharedById] = [queue.merge(fetchRows), queue.merge(fetchRows)];
const queued = createYoga({
  schema,
  batching: true,
  context: () => ({ loaders: { row: new DataLoader(rowsById), shared: new DataLoader(sharedById) } }),
  plugins: [useBatchDispatch({ strategy: 'CRITICAL_PATH', adopt: true, keepCaches: true })],
});
async function postQueued(body) {
  const headers = { 'content-type': 'application/json' };
  const init = { method: 'POST', headers, body: JSON.stringify(body) };
  return (await queued.fetch('http://localhost/graphql', init)).json();
}
const withVariable = (id) => ({ query: `query ($id: Int) { row(id: $id) ${selection} }`, variables: { id } });
const asNewDocument = (id) => ({ query: `query Q${id} { row(id: ${id}) ${selection} }` });

for (const [documents, operation] of [
  ['one document', withVariable],
  ['distinct documents', asNewDocument],
]) {
  seen.merged = 0;
  await inCrowds(
    `The queue and the plugin, ${REQUESTS} single requests, ${documents}`,
    async (id) => assert.deepEqual(await postQueued(operation(id)), expected(id)),
    REQUESTS,
  );
  expectCalls('merged');
  await inCrowds(
    `The queue and the plugin, ${REQUESTS} batched requests, ${documents}`,
    async (n) => {
      const ids = [1e6 + n, 2e6 + n];
      assert.deepEqual(await postQueued(ids.map(operation)), ids.map(expected));
    },
    REQUESTS,
  );
  expectCalls('merged');
}

// Run where the package is installed: a server that imports it calls, in process, one that requires it.
// And the plugin of one build works with a queue of the other. The first plugin in a process hosts all of its
// queues, so the argument says which build that is: `import` or `require`.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire } from 'node:module';
import { setImmediate as io } from 'node:timers/promises';
import DataLoader from 'dataloader';
import * as imported from 'envelop-batch-dispatch';
import { createSchema, createYoga } from 'graphql-yoga';

const required = createRequire(import.meta.url)('envelop-batch-dispatch');
assert.notEqual(required.useBatchDispatch, imported.useBatchDispatch);

async function postRows(yoga, type, ids) {
  const response = await yoga.fetch('http://localhost/graphql', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(ids.map((id) => ({ query: `${type} { row(id: ${id}) }` }))),
  });
  return (await response.json()).map(({ data }) => data.row);
}

async function expectQueueAcrossBuilds({ useBatchDispatch }, { createCallQueue }) {
  const storage = new AsyncLocalStorage();
  const calls = [];
  const rowsById = createCallQueue().merge((ids) => calls.push([storage.getStore(), ...ids]) && ids);
  async function row(_, { id }, { rows }) {
    for (let turn = 0; turn < id * 5; turn++) await io();
    return storage.run(`caller ${id}`, () => rows.load(id));
  }
  const yoga = createYoga({
    schema: createSchema({
      typeDefs: 'type Query { row(id: Int): Int } type Mutation { row(id: Int): Int }',
      resolvers: { Query: { row }, Mutation: { row } },
    }),
    context: () => ({ rows: new DataLoader(rowsById) }),
    batching: true,
    plugins: [
      useBatchDispatch({ strategy: 'CRITICAL_PATH', adopt: true, keepCaches: true, maxWaitMs: 4000 }),
    ],
  });

  assert.deepEqual(await postRows(yoga, 'query', [1, 2]), [1, 2]);
  assert.deepEqual(calls.splice(0), [[undefined, 1, 2]]);
  assert.deepEqual(await postRows(yoga, 'mutation', [1, 2]), [1, 2]);
  assert.deepEqual(calls, [
    ['caller 1', 1],
    ['caller 2', 2],
  ]);
}

const [first, second] = process.argv[2] === 'require' ? [required, imported] : [imported, required];
await expectQueueAcrossBuilds(first, second);
await expectQueueAcrossBuilds(second, first);

const calls = [];
function serve(name, { useBatchDispatch }, valuesOf) {
  const fetch = (ids) => calls.push([name, ...ids]) && valuesOf(ids);
  async function row(_, { id }, { loaders }) {
    for (let turn = 0; turn < id; turn++) await io();
    return loaders.row.load(id);
  }
  const yoga = createYoga({
    schema: createSchema({ typeDefs: 'type Query { row(id: Int): Int }', resolvers: { Query: { row } } }),
    context: () => ({ loaders: { row: new DataLoader(fetch) } }),
    batching: true,
    plugins: [useBatchDispatch({ adopt: true, share: ['loaders'], maxWaitMs: 4000 })],
  });
  return (ids) => postRows(yoga, 'query', ids);
}

const inner = serve('inner', required, async (ids) => ids.map((id) => id * 10));
assert.deepEqual(await serve('outer', imported, inner)([1, 2]), [10, 20]);
assert.deepEqual(calls, [
  ['outer', 1, 2],
  ['inner', 1, 2],
]);

// Run where the package is installed: a server that imports it calls, in process, one that requires it.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { setImmediate as io } from 'node:timers/promises';
import DataLoader from 'dataloader';
import * as imported from 'envelop-batch-dispatch';
import { createSchema, createYoga } from 'graphql-yoga';

const required = createRequire(import.meta.url)('envelop-batch-dispatch');
assert.notEqual(required.useBatchDispatch, imported.useBatchDispatch);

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
  return async (ids) => {
    const response = await yoga.fetch('http://localhost/graphql', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(ids.map((id) => ({ query: `{ row(id: ${id}) }` }))),
    });
    return (await response.json()).map(({ data }) => data.row);
  };
}

const inner = serve('inner', required, async (ids) => ids.map((id) => id * 10));
assert.deepEqual(await serve('outer', imported, inner)([1, 2]), [10, 20]);
assert.deepEqual(calls, [
  ['outer', 1, 2],
  ['inner', 1, 2],
]);

// Run where the package is the only one installed: its queue must load and work without GraphQL.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import * as imported from 'envelop-batch-dispatch/queue';

const require = createRequire(import.meta.url);
// A `node_modules` in a folder further up would make this check prove nothing.
for (const peer of ['graphql', 'dataloader', '@envelop/core'])
  assert.throws(() => require.resolve(peer), { code: 'MODULE_NOT_FOUND' }, `${peer} is installed.`);

const required = require('envelop-batch-dispatch/queue');
assert.notEqual(required.createCallQueue, imported.createCallQueue);

for (const { createCallQueue } of [imported, required]) {
  const calls = [];
  const rowsById = createCallQueue().merge((ids) => calls.push(ids) && ids.map((id) => ({ id })));
  assert.deepEqual(await Promise.all([rowsById([1]), rowsById([2])]), [[{ id: 1 }], [{ id: 2 }]]);
  assert.deepEqual(calls, [[1, 2]]);
}

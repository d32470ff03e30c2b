// Draws callers of a few merged functions, and compares what each gets with what the bare function gives it alone.
import { AsyncLocalStorage } from 'node:async_hooks';
import { createCallQueue } from 'envelop-batch-dispatch/queue';
import fc from 'fast-check';
import { io } from '../support/io.js';

/** It fails the whole call that it is in, and `BROKEN` only itself. */
const POISON = 9;
const BROKEN = 8;

const caller = fc.record({
  startsAfter: fc.nat(8),
  source: fc.constantFrom('rows', 'rows', 'other', 'nested'),
  ids: fc.array(
    fc.oneof({ weight: 8, arbitrary: fc.nat(6) }, { weight: 1, arbitrary: fc.constantFrom(POISON, BROKEN) }),
    { maxLength: 4 },
  ),
  tenant: fc.constantFrom('a', 'a', 'b'),
  edits: fc.boolean(),
  inTransaction: fc.constantFrom(false, false, false, false, true),
});
const scenario = fc.record({
  concurrency: fc.integer({ min: 1, max: 3 }),
  maxBatchSize: fc.constantFrom(2, 5, 1000),
  failure: fc.constantFrom('rejects', 'throws', 'short', 'errors'),
  latencies: fc.array(fc.nat(4), { minLength: 1, maxLength: 5 }),
  callers: fc.array(caller, { minLength: 2, maxLength: 14, size: 'max' }),
});

const transaction = new AsyncLocalStorage();

/** `wrap` is `merge`, or for the reference nothing at all. */
function app({ failure, latencies }, wrap, onCall = () => () => {}) {
  let draws = 0;
  const read =
    (name) =>
    (ids, { tenant, isNested }) => {
      const isPoisoned = ids.includes(POISON);
      if (isPoisoned && failure === 'throws') throw new Error('poisoned');
      const end = onCall(ids, isNested);
      const isDraft = transaction.getStore() === true;
      const rowOf = (id) =>
        id === BROKEN ? new Error('broken') : { name, id, tenant, isDraft, tags: [{ edits: 0 }] };
      return io(latencies[draws++ % latencies.length]).then(() => {
        end();
        if (!isPoisoned) return ids.map(rowOf);
        if (failure === 'rejects') throw new Error('poisoned');
        return failure === 'short' ? [] : ids.map(() => new Error('poisoned'));
      });
    };
  const rows = wrap(read('rows'));
  async function nested(ids, { tenant }) {
    const end = onCall(ids, false);
    return rows(ids, { tenant, isNested: true }).finally(end);
  }
  return { rows, other: wrap(read('other')), nested: wrap(nested) };
}

async function ask(sources, { startsAfter, source, ids, tenant, edits, inTransaction }) {
  await io(startsAfter);
  try {
    const values = await transaction.run(inTransaction, sources[source], ids, { tenant });
    if (values.length !== ids.length) return 'failed';
    if (edits) for (const row of new Set(values)) if (row.tags) row.tags[0].edits = 1;
    await io(2);
    return values.map((value) => (value instanceof Error ? value.message : value));
  } catch {
    return 'failed';
  }
}

test('each caller gets what it would have got alone, the limits hold, and every promise settles', async () => {
  let merges = 0;
  await fc.assert(
    fc.asyncProperty(scenario, async (drawn) => {
      const { concurrency, maxBatchSize, callers } = drawn;
      const bare = app(drawn, (fn) => async (ids, options) => (ids.length === 0 ? [] : fn(ids, options)));
      const expected = await Promise.all(callers.map((one) => ask(bare, one)));

      const breaches = [];
      let inFlight = 0;
      function onCall(ids, isNested) {
        const counts = !isNested && transaction.getStore() !== true;
        if (counts && ++inFlight > concurrency) breaches.push(`${inFlight} calls in flight`);
        if (new Set(ids).size < ids.length) breaches.push(`a key twice in ${ids}`);
        if (
          ids.length > maxBatchSize &&
          !callers.some((one) => String([...new Set(one.ids)]) === String(ids))
        )
          breaches.push(`too many keys in ${ids}`);
        return () => counts && inFlight--;
      }
      const queue = createCallQueue({
        concurrency,
        // So long that a deadlock shows as the test's timeout.
        maxWaitMs: 2 ** 30,
        isolateBy: () => transaction.getStore() || undefined,
        onCall: (event) => event.callers > 1 && merges++,
      });
      const merged = app(drawn, (fn) => queue.merge(fn, { maxBatchSize }), onCall);
      expect(await Promise.all(callers.map((one) => ask(merged, one)))).toEqual(expected);
      expect(breaches).toEqual([]);
    }),
    { seed: Number(process.env.PROPERTY_SEED ?? 1969), numRuns: Number(process.env.PROPERTY_RUNS ?? 500) },
  );
  expect(merges).toBeGreaterThan(0);
}, 600_000);

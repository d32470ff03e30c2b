// What the differential test draws: how an app makes its DataLoaders, and the traffic that it gets.
import fc from 'fast-check';

/** Rows 0 to 3 are ordinary. There are few, so that operations often want the same one. */
export const ROWS = 4;
/** Its value is an `Error`. */
export const BROKEN = 4;
/** It fails the whole call that it is in. */
export const POISON = 5;

const mostly = (usual, rare, weight = 3) =>
  fc.oneof({ weight, arbitrary: usual, withCrossShrink: true }, { weight: 1, arbitrary: rare });
const rarely = (arbitrary, weight) => mostly(fc.constant(null), arbitrary, weight);
const some = (arbitrary, minLength, maxLength) => fc.array(arbitrary, { minLength, maxLength });
const record = (members) => fc.record(members, { noNullPrototype: true });

const id = mostly(fc.nat(ROWS - 1), fc.constantFrom(BROKEN, POISON), 6);
const user = mostly(fc.constant('ann'), fc.constant('bob'), 2);
/** `relay` is a loader that hands its keys to `row`. */
const loader = fc.constantFrom('row', 'relay');
const loads = { loader, ids: some(id, 1, 2) };

const fields = (depth) =>
  some(
    record({
      name: fc.constantFrom('now', 'later', 'second'),
      loader,
      id,
      below: depth === 0 ? fc.constant([]) : mostly(fc.constant([]), fields(depth - 1), 2),
    }),
    1,
    2,
  );

/** A write, and what is read after it. A subscription has one event for each. */
const change = record({ id: mostly(id, fc.constant(POISON)), isRelayed: fc.boolean(), below: fields(1) });
const place = fc.constantFrom('factory', 'onParams', 'onContextBuilding', 'onExecute');
const operation = (type, members) =>
  record({ type: fc.constant(type), user, early: rarely(record({ place, ...loads }), 2), ...members });
const query = operation('query', { fields: fields(2) });
const mutation = operation('mutation', { changes: some(change, 1, 2) });
const subscription = operation('subscription', {
  ids: some(id, 1, 3),
  filters: fc.boolean(),
  fields: fields(1),
});

const request = record({
  user,
  startsAfter: fc.nat(6),
  disconnectsAfter: rarely(fc.nat(12), 6),
  operations: mostly(some(mostly(query, mutation), 1, 3), fc.tuple(subscription), 5),
});

/** The requests of a wave overlap. A wave starts when all work of the one before is over. */
const wave = record({
  requests: some(request, 1, 3),
  outside: rarely(record({ user, startsAfter: fc.nat(10), ...loads }), 2),
});

const loaderKind = record({
  cache: mostly(fc.constant(true), fc.constant(false), 5),
  // A debounced scheduler forgets all batches but the last, so with a limit on size it hangs any app.
  dispatch: mostly(
    fc.constant({}),
    fc.constantFrom(
      { batch: false },
      { maxBatchSize: 2 },
      { scheduler: 'delayed' },
      { scheduler: 'delayed', maxBatchSize: 2 },
      { scheduler: 'debounced' },
    ),
    1,
  ),
  subclass: rarely(fc.constantFrom('forwarding', 'async', 'awaiting'), 2),
});

export const scenario = record({
  lifetime: fc.constantFrom('operation', 'operation', 'connection', 'module', 'cacheMap'),
  row: loaderKind,
  relay: loaderKind,
  clearsOnWrite: fc.boolean(),
  /** Whether each operation names its own user, so that one request may have two. */
  userPerOperation: mostly(fc.constant(false), fc.constant(true)),
  shares: fc.boolean(),
  pluginIsFirst: fc.boolean(),
  isObserved: fc.boolean(),
  isWarm: mostly(fc.constant(false), fc.constant(true), 5),
  latencies: some(fc.nat(4), 1, 7),
  waves: some(wave, 1, 2),
});

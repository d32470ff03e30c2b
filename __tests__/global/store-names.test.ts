import { batchLoader, globalLoader } from 'envelop-batch-dispatch';
import { testLoader } from 'envelop-batch-dispatch/testing';
import Keyv from 'keyv';
import Keyv6 from 'keyv6';
import { io } from '../support/io.js';

/** Loads on a new machine, with no memory of its own. Gives the value, and whether the source was called. */
async function load(store, key, faults = []) {
  const fetch = jest.fn((keys) => keys.map((one) => `row of ${one}`));
  const onStoreError = (error) => faults.push(error.message);
  const { loader, dispatch } = testLoader(
    globalLoader(batchLoader(fetch, { name: 'user' }), { max: 9, ttlMs: 60_000, store, onStoreError }),
  );
  const [value] = await Promise.all([loader.load(key), dispatch()]);
  await io(3);
  return [value, fetch.mock.calls.length > 0 ? 'source' : 'store'];
}

/** A Keyv whose adapter changes every name. */
function renaming(rename) {
  const map = new Map();
  const adapter = {
    get: (key) => map.get(rename(key)),
    set: (key, value) => map.set(rename(key), value),
    delete: (key) => map.delete(rename(key)),
    clear: () => map.clear(),
  };
  return new Keyv({ store: adapter });
}
const sanitizing = () => new Keyv6({ sanitize: { keys: true, namespace: true } });

test.each([
  ["Keyv 6's sanitize", sanitizing, 'ad--min'],
  ["Keyv 6's sanitize", sanitizing, '../admin'],
  ["Keyv 6's sanitize", sanitizing, 'ad;min'],
  ['a store that ignores case', () => renaming((key) => key.toLowerCase()), 'Admin'],
  [
    'a store that cuts names short',
    () => renaming((key) => key.replace(/(:"[a-z]{5}).*/, '$1')),
    'administrator',
  ],
])("under %s, no key gets another's value (%#)", async (_, make, other) => {
  const store = make();
  for (const key of [other, 'admin', other]) {
    expect([await load(store, key), await load(store, key)]).toEqual([
      [`row of ${key}`, 'source'],
      [`row of ${key}`, 'store'],
    ]);
  }
});

test('an entry without check digits is read, unless the store is known to change its name', async () => {
  const store = sanitizing();
  await store.set('envelop-batch-dispatch:v1:user:"admin"', `[${Date.now()}.001,"stored earlier"]`);
  expect([await load(store, 'admin'), await load(store, 'ad--min')]).toEqual([
    ['stored earlier', 'store'],
    ['row of ad--min', 'source'],
  ]);
});

test('a reader that knows nothing of check digits gets the same time and value', async () => {
  const store = new Keyv();
  const before = Date.now();
  await load(store, 'ada');
  const [fetchedAt, ...rest] = JSON.parse(await store.get('envelop-batch-dispatch:v1:user:"ada"'));
  expect([fetchedAt >= before && fetchedAt < Date.now() + 1, rest]).toEqual([true, ['row of ada']]);
});

test.each(['envelop-batch-dispatch', 'envelop-batch-dispatch:v1', 'envelop-batch-dispatch:v1:user', 'app'])(
  'the namespace %s hits',
  async (namespace) => {
    const store = new Keyv({ namespace });
    expect([await load(store, 'ada'), await load(store, 'ada')]).toEqual([
      ['row of ada', 'source'],
      ['row of ada', 'store'],
    ]);
  },
);

describe('a Keyv 6 that the app uses too', () => {
  function failing() {
    const store = new Keyv6();
    for (const method of ['set', 'setMany', 'getMany'])
      jest.spyOn(store.store, method).mockRejectedValue(new Error('down'));
    return store;
  }

  test("rejects the app's own failing call as it does alone, and fails no load", async () => {
    await expect(failing().set('a', 1)).rejects.toThrow('down');
    const [store, faults] = [failing(), []];
    for (const key of ['ada', 'bob'])
      expect(await load(store, key, faults)).toEqual([`row of ${key}`, 'source']);
    expect(faults.slice(0, 2)).toEqual(
      ['read', 'write'].map((action) => `Loader "user": the store failed to ${action}.`),
    );
    await expect(store.set('a', 1)).rejects.toThrow('down');
  });

  test('reports a fault of its connection, which does not end the process', async () => {
    const [store, faults] = [new Keyv6({ store: new Map() }), []];
    await load(store, 'ada', faults);
    store.store.emit('error', new Error('connection lost'));
    await io();
    expect(faults).toEqual(['Loader "user": the store failed.']);
  });
});

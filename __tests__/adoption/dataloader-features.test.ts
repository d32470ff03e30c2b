import DataLoader from 'dataloader';
import fc from 'fast-check';
import { io, range } from '../support/io.js';
import { server, strategies } from '../support/server.js';

describe.each(strategies)('%s', (strategy) => {
  describe.each([
    ['the loaders function', (make) => ({ loaders: () => ({ subject: make() }) })],
    ['adopt', (make) => ({ adopt: true, sharedContext: () => ({ loaders: { subject: make() } }) })],
  ])('through %s', (path, optionsFor) => {
    /** Runs `script` as the resolver of `count` staggered operations. */
    function app(make, script, options) {
      const { post, events } = server({
        strategy,
        typeDefs: 'scalar JSON type Query { run(id: Int): JSON }',
        resolvers: { Query: { run: (_, { id }, { loaders }) => script(loaders.subject, id) } },
        ...optionsFor(make),
        ...options,
      });
      const send = (count) => post(range(count).map((id) => `{ run(id: ${id}) }`));
      const run = async (count = 1) =>
        (await send(count)).map(({ data, errors }) => errors?.[0].message ?? data.run);
      return { run, send, events };
    }

    async function expectAsPlain(make, script) {
      const expected = await (async () => script(make(), 1))().catch((error) => error.message);
      expect(await app(make, script).run()).toEqual([expected]);
    }

    test("a subclass's extra arguments arrive, and its loads still batch", async () => {
      const fetch = jest.fn(async (ids) => ids.map((id) => ({ email: `${id}@example.com`, rows: range(5) })));
      class Users extends DataLoader {
        async load(id, viewer, { limit }) {
          const { email, rows } = await super.load(id);
          return { email: viewer === id ? email : null, rows: rows.slice(0, limit) };
        }
      }
      const script = (users, id) => io(id * 3).then(() => users.load(id, 2, { limit: id }));
      expect(await app(() => new Users(fetch), script).run(2)).toEqual([
        { email: null, rows: [1] },
        { email: '2@example.com', rows: [1, 2] },
      ]);
      expect(fetch.mock.calls).toEqual([[[1, 2]]]);
    });

    test("resolvers get the app's own object, and so does its batch function", async () => {
      let made: unknown;
      function make() {
        made = new DataLoader(async function (ids) {
          return ids.map(() => this === made);
        });
        return made;
      }
      const script = async (loader) => [loader === made, await loader.load(1), Object.keys(loader)];
      await expectAsPlain(make, script);
    });

    test('a scheduler that is flushed by hand works', async () => {
      function make() {
        const callbacks = [];
        const loader = new DataLoader(async (ids) => ids, {
          batchScheduleFn: (callback) => callbacks.push(callback),
        });
        return Object.assign(loader, { flush: () => callbacks.splice(0).map((callback) => callback()) });
      }
      await expectAsPlain(make, async (loader) => {
        const seen = [];
        for (const id of [1, 1, 2]) {
          const load = loader.load(id).then((value) => seen.push(value));
          seen.push(await io(3, 'before'));
          loader.flush();
          await load;
        }
        const last = loader.load(3);
        loader.flush();
        return [seen, await last];
      });
    });

    test(`a loader with a scheduler of its own ${path === 'adopt' ? 'keeps its time' : 'is held after it'}`, async () => {
      const fetch = jest.fn(async (ids) => ids);
      const make = () => new DataLoader(fetch, { batchScheduleFn: setImmediate });
      expect(await app(make, (loader, id) => io(id * 5).then(() => loader.load(id))).run(2)).toEqual([1, 2]);
      expect(fetch.mock.calls.flat()).toEqual(path === 'adopt' ? [[1], [2]] : [[1, 2]]);
    });

    test.each([
      ['throws', () => JSON.parse('')],
      ['rejects', () => Promise.reject(new Error('down'))],
      ['returns no promise', (ids) => ids],
      ['returns no array', async () => null],
      ['returns too few', async () => []],
    ])("a function that %s gives DataLoader's own error, and an event with one", async (_, fetch) => {
      await expectAsPlain(
        () => new DataLoader(fetch),
        (loader) => loader.load(1),
      );
      const { run, events } = app(
        () => new DataLoader(fetch),
        (loader) => loader.load(1),
      );
      await run();
      expect(events).toMatchObject([{ keyCount: 1, error: { message: expect.any(String) } }]);
    });

    test("a missing key gives DataLoader's own error", () =>
      expectAsPlain(
        () => new DataLoader(async (ids) => ids),
        (loader) => loader.load(undefined),
      ));

    test('its own cache map is filled at the load', () =>
      expectAsPlain(
        () => {
          const cacheMap = new Map();
          return Object.assign(new DataLoader(async (ids) => ids, { cacheMap, cacheKeyFn: String }), {
            cacheMap,
          });
        },
        (loader) => [loader.load(1) === loader.cacheMap.get('1')],
      ));

    test('a cache hit does not wait for a held batch, so the load after it joins that batch', async () => {
      const fetch = jest.fn((ids) => io(1, ids));
      async function script(loader, id) {
        await io(id * 4);
        return loader.load((await loader.load(0)) + id);
      }
      expect(await app(() => new DataLoader(fetch).prime(0, 10), script).run(3)).toEqual([11, 12, 13]);
      expect(fetch.mock.calls).toEqual([[[11, 12, 13]]]);
    });

    test('the report counts its hits and failed keys', async () => {
      const make = () =>
        new DataLoader(async (ids) => ids.map((id) => (id ? id : new Error('no'))), { name: 'subject' });
      const [{ extensions }] = await app(make, (loader, id) => loader.load(id % 2), { report: true }).send(3);
      expect(extensions.batching.loaders).toEqual({
        subject: { loads: 3, cacheHits: 1, batches: 1, keys: 2, errors: 1 },
      });
    });

    test('random calls give the values that they give on a plain DataLoader', () => {
      const key = fc.integer({ min: 1, max: 4 });
      const step = fc.oneof(
        fc.tuple(fc.constantFrom('load', 'load', 'prime', 'clear', 'clearAll'), key, fc.nat(99)),
        fc.tuple(fc.constant('loadMany'), fc.array(key, { maxLength: 3 })),
        fc.constant(['settle']),
      );
      const options = fc.record({ cache: fc.boolean(), maxBatchSize: fc.constantFrom(undefined, 1, 2) });
      const property = fc.asyncProperty(
        fc.array(step, { maxLength: 25, size: 'max' }),
        options,
        (steps, chosen) => {
          function make() {
            const fetches = {};
            const rowOf = (id) => {
              fetches[id] = (fetches[id] ?? 0) + 1;
              return id === 4 ? new Error(`no ${fetches[id]}`) : `${id}v${fetches[id]}`;
            };
            return new DataLoader((ids) => io(1, ids.map(rowOf)), chosen);
          }
          return expectAsPlain(make, async (loader) => {
            const loads = [];
            for (const [method, ...args] of steps) {
              if (method === 'settle') await Promise.all(loads);
              else if (method.startsWith('load')) loads.push(loader[method](args[0]).then(String, String));
              else loader[method](...args);
            }
            return Promise.all(loads);
          });
        },
      );
      return fc.assert(property, {
        seed: Number(process.env.PROPERTY_SEED ?? 1969),
        numRuns: Number(process.env.PROPERTY_RUNS ?? 60),
      });
    });
  });

  test.each([
    [
      'is added to the object later',
      (fetch) => ({ other: 1, fetch }),
      (loaders) => {
        loaders.subject ??= new DataLoader(loaders.fetch);
        return loaders.subject;
      },
    ],
    [
      'only forwards to a DataLoader',
      (fetch) => {
        const inner = new DataLoader(fetch);
        const methods = ['load', 'loadMany', 'prime', 'clear', 'clearAll'].map((name) => [
          name,
          (...args) => inner[name](...args),
        ]);
        return { subject: Object.fromEntries(methods) };
      },
      (loaders) => loaders.subject,
    ],
  ])('a member of loaders that %s is coordinated', async (_, make, reach) => {
    const fetch = jest.fn(async (ids) => ids);
    const { post } = server({
      strategy,
      loaders: () => make(fetch),
      typeDefs: 'type Query { run(id: Int): Int }',
      resolvers: { Query: { run: (_, { id }, { loaders }) => reach(loaders).load(id) } },
    });
    expect(await post(['{ run(id: 1) }', '{ run(id: 2) }'])).toEqual([
      { data: { run: 1 } },
      { data: { run: 2 } },
    ]);
    expect(fetch.mock.calls).toEqual([[[1, 2]]]);
  });
});

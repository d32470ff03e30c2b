import { AsyncLocalStorage } from 'node:async_hooks';
import { ObjectId } from 'bson';
import { groupLoader, mappedLoader } from 'envelop-batch-dispatch';
import { testLoader } from 'envelop-batch-dispatch/testing';
import { gate, io, range } from '../support/io.js';
import { kinds } from '../support/kinds.js';
import { listen, server, strategies, toBody } from '../support/server.js';
import { space } from '../support/space.js';

afterEach(() => jest.restoreAllMocks());

describe.each(strategies)('%s', (strategy) => {
  describe.each(Object.keys(kinds))('%s', (name) => {
    const parent = { id: 1 };

    test.each([
      ['first', 1, 6],
      ['second', 6, 1],
    ])('with isolateBy, only the transaction sees its write when it loads %s', async (_, inside, outside) => {
      const transaction = new AsyncLocalStorage();
      const { resolve, ...options } = kinds[name]((ids) =>
        io(
          1,
          ids.map((id) => ({ id, text: transaction.getStore()?.text ?? 'committed' })),
        ),
      );
      const after =
        (turns) =>
        (_, ...call) =>
          io(turns).then(() => resolve(parent, ...call));
      const box = (_, args, ...call) =>
        args.draft
          ? transaction.run({ text: 'DRAFT' }, after(inside), _, {}, ...call)
          : after(outside)(_, {}, ...call);
      const { post } = server({
        strategy,
        typeDefs: 'type Query { box(draft: Boolean): Row } type Row { text: String }',
        resolvers: { Query: { box } },
        isolateBy: () => transaction.getStore(),
        ...options,
      });
      const { data } = await post('{ preview: box(draft: true) { text } box { text } }');
      // An app's own DataLoader keeps its one cache, so there the first load of a key decides.
      const first = inside < outside ? 'DRAFT' : 'committed';
      const [preview, plain] = /adopt|function/.test(name) ? [first, first] : ['DRAFT', 'committed'];
      expect(data).toEqual({ preview: { text: preview }, box: { text: plain } });
    });

    if (name === 'globalLoader') return;
    test("a mutation's root field starts with empty caches", async () => {
      let balance = 0;
      const { resolve, ...options } = kinds[name]((ids) =>
        io(
          1,
          ids.map((id) => ({ id, balance })),
        ),
      );
      function deposit(_, { n }) {
        balance += n;
        return parent;
      }
      const { post } = server({
        strategy,
        typeDefs: `type Query { a: Int } type Mutation { deposit(n: Int): Receipt add(n: Int): Account }
          type Receipt { account: Account } type Account { balance: Int }`,
        resolvers: {
          Mutation: { deposit, add: (_, args, ...call) => resolve(deposit(_, args), {}, ...call) },
          Receipt: { account: resolve },
        },
        ...options,
      });
      expect(
        await post('mutation { a: deposit(n: 1) { account { balance } } b: add(n: 10) { balance } }'),
      ).toEqual({
        data: { a: { account: { balance: 1 } }, b: { balance: 11 } },
      });
    });
  });

  test.each(['batchLoader', 'the loaders function', 'adopt'])(
    '%s: loads of one transaction share a batch, and those of two do not',
    async (name) => {
      const transaction = new AsyncLocalStorage();
      const calls = [];
      const { resolve, ...options } = kinds[name]((ids) =>
        io(calls.push([transaction.getStore(), [...ids]]), ids),
      );
      const value = (_, { id }, context) =>
        transaction.run([undefined, 'a', 'b'][id % 3], () => io(id).then(() => resolve({ id }, {}, context)));
      const { post } = server({
        strategy,
        typeDefs: 'type Query { value(id: Int): Int }',
        resolvers: { Query: { value } },
        isolateBy: () => transaction.getStore(),
        ...options,
      });
      expect(await post(range(6).map((id) => `{ value(id: ${id}) }`))).toEqual(
        range(6).map((id) => ({ data: { value: id } })),
      );
      expect(calls).toEqual([
        ['a', [1, 4]],
        ['b', [2, 5]],
        [undefined, [3, 6]],
      ]);
    },
  );

  test("a load of a mutation's root resolver is not held for other work", async () => {
    const slow = gate();
    async function hire(_, __, { loaders }) {
      loaders.slow.load(1).then(() => {});
      const astronaut = await loaders.astronaut.load(await io(3, 1));
      slow.open([1]);
      return astronaut;
    }
    const { post } = space({
      strategy,
      extraTypeDefs: 'type Mutation { hire: Astronaut }',
      extraLoaders: { slow: kinds.batchLoader(() => slow.promise).loaders.subject },
      resolvers: { Mutation: { hire } },
    });
    expect(await post('mutation { hire { id } }')).toEqual({ data: { hire: { id: 1 } } });
  });

  test('requests that are handled with one and the same server context share nothing', async () => {
    const { resolve, ...options } = kinds.batchLoader((ids, { context }) =>
      io(
        1,
        ids.map(() => context.request.headers.get('user')),
      ),
    );
    const both = gate();
    let arrived = 0;
    const slowly = {
      instrumentation: {
        async operation(_, run) {
          if (++arrived === 4) both.open();
          await both.promise;
          await run();
        },
      },
    };
    const { yoga } = server({
      strategy,
      typeDefs: 'type Query { me: String }',
      resolvers: { Query: { me: (_, ...call) => resolve({ id: 1 }, ...call) } },
      before: [slowly],
      ...options,
    });
    const same = {};
    const { url } = await listen(async (request, response) =>
      response.end(await (await yoga.handleNodeRequestAndResponse(request, response, same)).text()),
    );
    const ask = async (user) =>
      (
        await fetch(url, {
          method: 'POST',
          headers: { 'content-type': 'application/json', user },
          body: toBody(['{ me }', '{ me }']),
        })
      ).json();
    expect(await Promise.all(['ada', 'bob'].map(ask))).toEqual(
      ['ada', 'bob'].map((me) => [{ data: { me } }, { data: { me } }]),
    );
  });
});

describe.each([
  ['mappedLoader', mappedLoader, (row) => row ?? null],
  ['groupLoader', groupLoader, (row) => (row ? [row] : [])],
])('rows of a %s', (_, define, shape) => {
  async function find(definition, keys) {
    const { loader, dispatch } = testLoader(definition);
    return (await Promise.all([loader.loadMany(keys), dispatch()]))[0];
  }
  const over = (rows) => define(() => rows, { keyOf: ({ id }) => id, name: 'users' });
  const hex = '507f1f77bcf86cd799439011';
  const uuid = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
  class Opaque {}
  class Labelled {
    toString() {
      return '[object Model]';
    }
  }

  test.each([
    ['an ObjectId', new ObjectId(hex), new ObjectId(hex), true],
    ['an ObjectId by its text', hex, new ObjectId(hex), true],
    [
      'an ObjectId in a composite key',
      { org: new ObjectId(hex), n: 1 },
      { org: new ObjectId(hex), n: '1' },
      true,
    ],
    ['another ObjectId', new ObjectId(), new ObjectId(hex), false],
    ['an upper-case UUID', uuid.toUpperCase(), uuid, true],
    ['a lower-case UUID in a composite key', [uuid], [uuid.toUpperCase()], true],
    ['an instance without a toString', new Opaque(), new Opaque(), false],
    ['an instance whose toString names only its class', new Labelled(), new Labelled(), false],
  ])('%s', async (_, key, id, isFound) => {
    expect(await find(over([{ id }]), [key])).toEqual([shape(isFound ? { id } : undefined)]);
  });

  test('a row that differs in case is not taken, and one warning names cacheKeyFn and no key', async () => {
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => {});
    const definition = over([{ id: 'ada' }]);
    expect(await find(definition, ['ada', 'bob'])).toEqual([shape({ id: 'ada' }), shape()]);
    expect(warn).not.toHaveBeenCalled();
    for (const _ of range(2)) expect(await find(definition, ['Ada'])).toEqual([shape()]);
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/^Loader "users" .* cacheKeyFn/)]]);
    expect(warn.mock.calls[0][0]).not.toMatch(/ada/i);
  });
});

// Apps that go wrong when one operation's loaders are lent to another. With merged functions, each keeps its own.
import { useResponseCache } from '@graphql-yoga/plugin-response-cache';
import SchemaBuilder from '@pothos/core';
import DataloaderPlugin from '@pothos/plugin-dataloader';
import DataLoader from 'dataloader';
import { gate, io, range, until } from '../support/io.js';
import { firstFields, placements } from '../support/plain.js';
import { comparison, logged } from '../support/queued.js';
import { staggeredContext } from '../support/server.js';

describe.each(placements)('%s, listed %s', (strategy, place) => {
  const { both } = comparison(strategy, place);
  /** Several times, since the plugin learns from the first. */
  const thrice =
    (request) =>
    async ({ post }) => {
      const results = [];
      for (const _ of range(3)) results.push(firstFields(await post(request)));
      expect(results).toEqual(range(3).map(() => results[0]));
      return results[0];
    };
  const titles = (merge) => merge(logged((id, locale) => `${locale} ${id}`).fetchRows);
  const inLocales = ['pt', 'fi'].map((locale) => `{ title(locale: "${locale}") }`);

  test.each([
    [
      'sets the locale that a loader reads',
      (context, locale) => Object.assign(context, { locale }).loaders.title,
    ],
    [
      'makes the loader',
      ({ loaders, fetch }, locale) =>
        Object.assign(loaders, { made: loaders.made ?? new DataLoader((ids) => fetch(ids, locale)) }).made,
    ],
  ])('a root argument %s', async (_, loaderFor) => {
    function app(merge) {
      const fetch = titles(merge);
      return {
        typeDefs: 'type Query { title(locale: String): String }',
        resolvers: { Query: { title: (_, { locale }, context) => loaderFor(context, locale).load(1) } },
        context: staggeredContext((context) => ({
          fetch,
          loaders: { title: new DataLoader((ids) => fetch(ids, context.locale)) },
        })),
      };
    }
    expect(await both(app, thrice(inLocales))).toEqual(['pt 1', 'fi 1']);
  });

  test("Pothos's byPath makes a loader from a field's argument", async () => {
    function app(merge) {
      const fetch = titles(merge);
      const builder = new SchemaBuilder({ plugins: [DataloaderPlugin] });
      builder.queryType({
        fields: (t) => ({
          title: t.loadable({
            type: 'String',
            byPath: true,
            args: { locale: t.arg.string() },
            load: (ids, _, { locale }) => fetch(ids, locale),
            resolve: () => 1,
          }),
        }),
      });
      return { schema: builder.toSchema(), context: staggeredContext() };
    }
    expect(await both(app, thrice(inLocales))).toEqual(['pt 1', 'fi 1']);
  });

  test('a root resolver allows drafts on the req that holds the loader', async () => {
    function app(merge) {
      const fetch = merge(logged((id, drafts) => (drafts ? `draft ${id}` : `published ${id}`)).fetchRows);
      function makeReq() {
        const req = { drafts: false, posts: new DataLoader((ids) => fetch(ids, req.drafts)) };
        return req;
      }
      return {
        typeDefs: 'type Query { post(drafts: Boolean): String }',
        resolvers: {
          Query: { post: (_, { drafts }, { req }) => Object.assign(req, { drafts }).posts.load(1) },
        },
        context: staggeredContext(() => ({ req: makeReq() })),
      };
    }
    expect(await both(app, thrice(['{ post(drafts: true) }', '{ post(drafts: false) }']))).toEqual([
      'draft 1',
      'published 1',
    ]);
  });

  test("each operation has a transaction, and one's own SQL fails", async () => {
    class Transaction {
      isAborted = false;
    }
    function app(merge) {
      const fetch = merge(logged((id, { isAborted }) => (isAborted ? new Error('aborted') : id)).fetchRows);
      function fail(_, __, { transaction }) {
        transaction.isAborted = true;
        throw new Error('bad SQL');
      }
      return {
        typeDefs: 'type Query { fail: Int row: Int }',
        resolvers: { Query: { fail, row: (_, __, { rows }) => rows.load(1) } },
        context: staggeredContext(() => {
          const transaction = new Transaction();
          return { transaction, rows: new DataLoader((ids) => fetch(ids, transaction)) };
        }),
      };
    }
    expect(await both(app, thrice(['{ fail row }', '{ row }']))).toEqual(['bad SQL', 1]);
  });

  /** A quick and a slow field, each with a load. */
  function quickAndSlow(merge, plugins) {
    const state = { name: 'old', slow: gate(), finished: [] };
    const fetch = merge(logged((id) => ({ id, name: state.name })).fetchRows);
    const user = (_, { id }, { users }) => users.load(id);
    return {
      state,
      typeDefs:
        'type Query { user(id: ID): User slow(id: ID): User } type Mutation { rename: User } type User { id: ID name: String }',
      resolvers: {
        Query: { user, slow: (...call) => user(...call).then((row) => state.slow.promise.then(() => row)) },
        Mutation: { rename: () => ({ id: 1, name: Object.assign(state, { name: 'new' }).name }) },
      },
      context: () => ({ users: new DataLoader(fetch) }),
      plugins: plugins(state),
    };
  }
  const pair = ['{ user(id: 1) { id name } }', '{ slow(id: 2) { id } }'];

  test('a mutation comes between the ends of a quick and a slow query, under the response cache', async () => {
    const app = (merge) => quickAndSlow(merge, () => [useResponseCache({ session: () => null })]);
    async function script({ post }, { state }) {
      const batched = post(pair);
      await io(30);
      await post('mutation { rename { id name } }');
      state.slow.open();
      await batched;
      return (await post(pair[0])).data.user.name;
    }
    expect(await both(app, script)).toBe('new');
  });

  test('a plugin times each execution, and one of two is slow', async () => {
    const timeout = ({ finished }) => ({
      onExecute: ({ executeFn, setExecuteFn }) =>
        setExecuteFn((args) =>
          Promise.race([executeFn(args), io(60, { errors: [{ message: 'timed out' }] })]).finally(() =>
            finished.push(1),
          ),
        ),
    });
    async function script({ post }, { state }) {
      const batched = post(pair);
      await until(() => state.finished.length === 2);
      state.slow.open();
      return firstFields(await batched);
    }
    expect(await both((merge) => quickAndSlow(merge, (state) => [timeout(state)]), script)).toEqual([
      { id: '1', name: 'old' },
      'timed out',
    ]);
  });

  test("two operations each hold one of a pool's two connections, and one also loads through the pool", async () => {
    function app(merge) {
      let free = 2;
      const take = async () => {
        while (free === 0) await io();
        free--;
      };
      const pooled = merge((ids) =>
        take()
          .then(() => io(1, ids))
          .finally(() => free++),
      );
      return {
        typeDefs: 'type Query { own: Int pooled: Int }',
        resolvers: {
          Query: {
            own: (_, __, { loaders }) => loaders.own.load(1),
            pooled: (_, __, { loaders }) => loaders.pooled.load(2),
          },
        },
        context: () =>
          take().then(() => ({
            loaders: { own: new DataLoader((ids) => io(3, ids)), pooled: new DataLoader(pooled) },
          })),
        plugins: [{ onExecute: () => ({ onExecuteDone: () => void free++ }) }],
      };
    }
    expect(await both(app, thrice(['{ own }', '{ pooled }']))).toEqual([1, 2]);
  });

  test("a batch function loads each folder's parent from its own loader", async () => {
    function app(merge) {
      const rows = merge(logged((id) => ({ id, parent: id > 1 ? id - 1 : null })).fetchRows);
      function context() {
        const pathOf = async ({ id, parent }) => `${parent ? await paths.load(parent) : ''}/${id}`;
        const paths = new DataLoader(async (ids) => Promise.all((await rows(ids)).map(pathOf)));
        return { paths };
      }
      return {
        typeDefs: 'type Query { path(id: Int): String }',
        resolvers: { Query: { path: (_, { id }, { paths }) => paths.load(id) } },
        context: staggeredContext(context),
      };
    }
    expect(await both(app, thrice(['{ path(id: 3) }', '{ path(id: 2) }']))).toEqual(['/1/2/3', '/1/2']);
  });
});

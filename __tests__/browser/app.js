// A user's server: plain DataLoaders, mounted under Express. The test runs it in a folder with the packed tarball.
import { setTimeout as sleep } from 'node:timers/promises';
import DataLoader from 'dataloader';
import { useBatchDispatch } from 'envelop-batch-dispatch';
import { noteQuery, useBatchInspector } from 'envelop-batch-dispatch/inspector';
import express from 'express';
import { createSchema, createYoga } from 'graphql-yoga';

const rows = (ids) =>
  sleep(
    5,
    ids.map((id) => ({ id })),
  );

function query(text, ms) {
  noteQuery(text);
  return sleep(ms, 1);
}

const schema = createSchema({
  typeDefs:
    'type Query { user(id: Int): User users: [User] crowd: [User] } type User { id: Int team: User karma: Int posts: Int badges: Int }',
  resolvers: {
    Query: {
      user: (_, { id }, { loaders }) => loaders.user.load(id),
      users: () => [1, 2, 3, 4].map((id) => ({ id })),
      async crowd() {
        await query('SELECT id FROM users LIMIT 100', 5);
        return Array.from({ length: 100 }, (_, id) => ({ id }));
      },
    },
    User: {
      posts: ({ id }) => query(`SELECT count(*) FROM posts WHERE author_id = ${id} AND a <b OR b> c`, 5),
      async badges({ id }) {
        for (const year of id > 0 ? [2023, 2024] : [2024])
          await query(`SELECT count(*) FROM badges WHERE user_id = ${id} AND year = ${year}`, 5);
        return 1;
      },
      team: ({ id }, _, { loaders }) => loaders.team.load(id),
      karma: ({ id }) => sleep(id * 5, id),
    },
  },
});

const yoga = createYoga({
  schema,
  graphqlEndpoint: '/api/v2/gql',
  batching: true,
  context: ({ params }) =>
    sleep(params.extensions?.delayMs ?? 0, {
      loaders: {
        user: new DataLoader(rows),
        team: new DataLoader(rows, { name: '<img src=x onerror=alert(1)>' }),
      },
    }),
  plugins: [
    useBatchDispatch({ adopt: true, share: ['loaders'], maxWaitMs: 5000 }),
    useBatchInspector({ log: false }),
  ],
});

const server = express()
  .use(yoga.graphqlEndpoint, yoga)
  .listen(0, '127.0.0.1', () =>
    console.log(`http://127.0.0.1:${server.address().port}${yoga.graphqlEndpoint}`),
  );

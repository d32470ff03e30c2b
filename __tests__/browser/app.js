// A user's server: plain DataLoaders, mounted under Express. The test runs it in a folder with the packed tarball.
import { setTimeout as sleep } from 'node:timers/promises';
import DataLoader from 'dataloader';
import { useBatchDispatch } from 'envelop-batch-dispatch';
import { useBatchInspector } from 'envelop-batch-dispatch/inspector';
import express from 'express';
import { createSchema, createYoga } from 'graphql-yoga';

const rows = (ids) =>
  sleep(
    5,
    ids.map((id) => ({ id })),
  );

const schema = createSchema({
  typeDefs: 'type Query { user(id: Int): User users: [User] } type User { id: Int team: User karma: Int }',
  resolvers: {
    Query: {
      user: (_, { id }, { loaders }) => loaders.user.load(id),
      users: () => [1, 2, 3, 4].map((id) => ({ id })),
    },
    User: {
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

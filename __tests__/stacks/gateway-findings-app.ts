// Prints the findings of queries whose fields Hive Gateway delegates, and batches by itself.
import { setTimeout as sleep } from 'node:timers/promises';
import { buildSubgraphSchema } from '@apollo/subgraph';
import { createGatewayRuntime, useCustomFetch } from '@graphql-hive/gateway-runtime';
import { composeServices } from '@theguild/federation-composition';
import { parse } from 'graphql';
import { createYoga } from 'graphql-yoga';
import { useBatchDispatch } from '../../src/index.js';
import { recordBatches } from '../../src/testing/index.js';

const LINK = 'extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])';
const users = (count, from) => Array.from({ length: count }, (_, index) => ({ id: from + index }));
const services = Object.entries({
  users: [
    'type Query { users: [User] me: User } type User @key(fields: "id") { id: ID! }',
    { Query: { users: () => users(6, 1), me: () => ({ id: 1 }) } },
  ],
  profiles: [
    'type User @key(fields: "id") { id: ID! bio: String mentor: User friends: [User] }',
    {
      User: {
        bio: () => 'bio',
        mentor: ({ id }) => ({ id: id * 3 }),
        friends: ({ id }) => users(2, 10 * id),
      },
    },
  ],
  scores: [
    'type User @key(fields: "id") { id: ID! score: Int rival: User }',
    { User: { score: () => 1, rival: ({ id }) => ({ id: id * 7 }) } },
  ],
}).map(([name, [sdl, resolvers]]) => {
  const typeDefs = parse(`${LINK} ${sdl}`);
  const yoga = createYoga({
    schema: buildSubgraphSchema({ typeDefs, resolvers }),
    graphqlEndpoint: `/${name}`,
  });
  return { name, typeDefs, yoga, url: `http://localhost/${name}` };
});

let calls = 0;
async function fetch(url, init) {
  await sleep(3 * ++calls);
  return services.find((service) => service.url === url).yoga.fetch(url, init);
}

const recorder = recordBatches();
const gateway = createGatewayRuntime({
  supergraph: composeServices(services).supergraphSdl,
  logging: false,
  plugins: () => [
    useCustomFetch(fetch),
    useBatchDispatch({ adopt: true, keepCaches: true }),
    recorder.plugin,
  ],
});
const errors = [];
for (const query of [
  '{users{bio,score,friends{bio,score}}}',
  '{me{mentor{rival{mentor{rival{mentor{rival{bio}}}}}}}}',
])
  errors.push(
    ...((await (await gateway.fetch(`http://localhost/graphql?query=${query}`)).json()).errors ?? []),
  );
await gateway[Symbol.asyncDispose]();
console.log(JSON.stringify({ errors, calls, findings: recorder.findings }));

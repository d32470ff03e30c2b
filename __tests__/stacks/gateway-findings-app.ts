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
    'type Query { users: [User] } type User @key(fields: "id") { id: ID! }',
    { Query: { users: () => users(6, 1) } },
  ],
  profiles: [
    'type User @key(fields: "id") { id: ID! bio: String friends: [User] }',
    { User: { bio: () => 'bio', friends: ({ id }) => users(2, 10 * id) } },
  ],
  scores: ['type User @key(fields: "id") { id: ID! score: Int }', { User: { score: () => 1 } }],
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
const response = await gateway.fetch('http://localhost/graphql?query={users{bio,score,friends{bio,score}}}');
const { errors = [] } = await response.json();
await gateway[Symbol.asyncDispose]();
console.log(JSON.stringify({ errors, calls, findings: recorder.findings }));

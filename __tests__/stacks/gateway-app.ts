// Prints what one query takes on Hive Gateway, in virtual time, without the plugin and with it.
import { buildSubgraphSchema } from '@apollo/subgraph';
import { createGatewayRuntime, useCustomFetch } from '@graphql-hive/gateway-runtime';
import { composeServices } from '@theguild/federation-composition';
import { parse } from 'graphql';
import { createYoga } from 'graphql-yoga';
import { io, timed } from '../../benchmarks/simulator/clock.js';
import { useBatchDispatch } from '../../src/index.js';

const entity = (type, field) => ({
  sdl: `type ${type} @key(fields: "id") { id: ID! ${field}: String }`,
  resolvers: { [type]: { [field]: ({ id }) => `${field} ${id}` } },
});
const root = (type, field) => ({
  sdl: `type Query { ${field}: ${type} } type ${type} @key(fields: "id") { id: ID! }`,
  resolvers: { Query: { [field]: () => ({ id: 1 }) } },
});
/** A quick root field leads to a slow subgraph, and a slow one to a quick subgraph. */
const subgraphs = {
  users: { ms: 2, ...root('User', 'user') },
  profiles: { ms: 60, ...entity('User', 'bio') },
  products: { ms: 40, ...root('Product', 'product') },
  prices: { ms: 2, ...entity('Product', 'price') },
};
const LINK = 'extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])';

async function run(plugins) {
  const services = Object.entries(subgraphs).map(([name, { sdl }]) => ({
    name,
    url: `http://localhost/${name}`,
    typeDefs: parse(`${LINK} ${sdl}`),
  }));
  const calls = [];
  let isWarm = false;
  const servers = services.map(({ name, typeDefs }) => {
    const schema = buildSubgraphSchema({ typeDefs, resolvers: subgraphs[name].resolvers });
    return [name, createYoga({ schema, graphqlEndpoint: `/${name}`, logging: false })];
  });
  async function fetch(url, init) {
    const [name, yoga] = servers.find(([own]) => url.endsWith(own));
    calls.push(name);
    if (isWarm) await io(subgraphs[name].ms);
    return yoga.fetch(url, init);
  }
  const gateway = createGatewayRuntime({
    supergraph: composeServices(services).supergraphSdl,
    logging: false,
    plugins: () => [useCustomFetch(fetch), ...plugins],
  });
  const ask = async () =>
    (await gateway.fetch('http://localhost/graphql?query={user{bio}product{price}}')).json();
  // The gateway imports its transport in real time.
  await ask();
  isWarm = true;
  let outcome: unknown;
  for (let request = 0; request < 3; request++) {
    calls.length = 0;
    outcome = { ...(await timed(ask)), calls: calls.toSorted() };
  }
  await gateway[Symbol.asyncDispose]();
  return outcome;
}

const plugin = useBatchDispatch({ strategy: process.argv[2], adopt: true });
console.log(JSON.stringify([await run([]), await run([plugin])]));

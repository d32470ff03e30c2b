// Runs every kind of loader in a process where a tracing agent has patched the DataLoader class.
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const { DataloaderInstrumentation } = require('@opentelemetry/instrumentation-dataloader');
new DataloaderInstrumentation().enable();
const DataLoader = require('dataloader');
const { createSchema, createYoga } = require('graphql-yoga');
const { batchLoader, batchResolver, fetchOnce, useBatchDispatch } = require('../../src/index.ts');

const io = (turns, value) => new Promise((resolve) => setTimeout(resolve, turns, value));
const calls = [];
const fetchOf = (name) => (keys) => io(1, calls.push([name, keys.length]) && keys.map(() => name));
const loaders = { defined: batchLoader(fetchOf('defined')), once: fetchOnce(() => io(1, 'once')) };
const resolvers = {
  Query: {
    defined: async (_, __, context) =>
      context.loaders.defined.load(await io(1, await context.loaders.defined.load(1)).then(() => 1)),
    once: (_, __, context) => context.loaders.once.get(),
    resolved: batchResolver(fetchOf('resolved')),
    adopted: (_, { id }, { own }) => io(id * 5).then(() => own.load(id)),
    isDataLoader: (_, __, context) => context.loaders.defined instanceof DataLoader,
  },
};
const context = () => ({ own: new DataLoader(fetchOf('adopted')) });
const yoga = createYoga({
  schema: createSchema({
    typeDefs:
      'type Query { defined: String once: String resolved: String adopted(id: Int): String isDataLoader: Boolean }',
    resolvers,
  }),
  batching: true,
  plugins: [useBatchDispatch({ strategy: process.argv[2], loaders, adopt: true, context, maxWaitMs: 4000 })],
});
const body = JSON.stringify(
  [1, 2].map((id) => ({ query: `{ defined once resolved adopted(id: ${id}) isDataLoader }` })),
);
const response = await yoga.fetch('http://localhost/graphql', {
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body,
});
console.log(
  JSON.stringify({
    isPatched: DataLoader.name !== 'DataLoader',
    results: await response.json(),
    calls: calls.sort(),
  }),
);

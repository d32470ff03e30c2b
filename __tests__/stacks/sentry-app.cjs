// Prints, for each of Sentry's batch spans, its keys and those of the loads that it links to.
const Sentry = require('@sentry/node');

const spans = [];
Sentry.init({
  dsn: 'http://key@127.0.0.1:1/1',
  transport: () => ({ send: async () => ({}), flush: async () => true }),
  tracesSampleRate: 1,
  defaultIntegrations: false,
  integrations: [Sentry.dataloaderIntegration()],
}).on('spanEnd', (span) => spans.push(Sentry.spanToJSON(span)));

const DataLoader = require('dataloader');
const { createSchema, createYoga } = require('graphql-yoga');
require('tsx/cjs');
const { useBatchDispatch } = require('../../src/index.ts');

const [strategy] = process.argv.slice(2);
const yoga = createYoga({
  schema: createSchema({
    typeDefs: 'type Query { row(id: Int): Int }',
    resolvers: { Query: { row: (_, { id }, { loaders }) => loaders.row.load(id) } },
  }),
  context: () => ({ loaders: { row: new DataLoader(async (ids) => ids) } }),
  plugins: strategy === 'plain' ? [] : [useBatchDispatch({ strategy, adopt: true, share: ['loaders'] })],
});

Sentry.startSpan({ name: 'request' }, async () => {
  const response = await yoga.fetch('http://localhost/graphql?query={a:row(id:1) b:row(id:2)}');
  const result = await response.json();
  const attribute = (span, name) => (span.attributes ?? span.data)[name];
  const keysOf = (span) => attribute(span, 'cache.key');
  const batches = spans
    .filter((span) => attribute(span, 'db.operation.name') === 'batch')
    .map((span) => ({
      keys: keysOf(span),
      linked: span.links?.flatMap((link) => keysOf(spans.find((other) => other.span_id === link.span_id))),
    }));
  console.log(JSON.stringify({ result, batches }));
});

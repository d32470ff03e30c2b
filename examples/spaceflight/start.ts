import { parseArgs } from 'node:util';
import { type StrategyName, useBatchDispatch } from 'envelop-batch-dispatch';
import { connect } from './database/connect.js';
import { createApp, listen } from './server.js';
import { createTimeline } from './timeline/handler.js';

try {
  const { values } = parseArgs({
    options: {
      strategy: { type: 'string', default: process.env.STRATEGY ?? 'SYNC_EXHAUSTION' },
      port: { type: 'string', default: process.env.PORT ?? '4000' },
    },
  });
  const strategy = values.strategy as StrategyName;
  // Refuses a misspelt strategy before the database has taken seconds to start.
  useBatchDispatch({ strategy });
  if (!/^\d+$/.test(values.port)) throw new Error(`The port must be a number, but is "${values.port}".`);

  const database = await connect(process.env.DATABASE_URL);
  const yoga = createApp(strategy, database.sql);
  const timeline = createTimeline(database);
  const { origin } = await listen(
    (request, response) => (request.url?.startsWith('/graphql') ? yoga : timeline)(request, response),
    Number(values.port),
  );
  console.log(`${strategy} on ${database.engine}\nGraphiQL  ${origin}/graphql\nTimeline  ${origin}/`);
} catch (error) {
  console.error(
    `${(error as Error).message}\nUsage: npm start -- [--strategy CRITICAL_PATH | SYNC_EXHAUSTION | LEVEL_DISPATCHED] [--port 4000]`,
  );
  process.exit(1);
}

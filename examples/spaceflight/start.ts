import { parseArgs } from 'node:util';
import { type StrategyName, useBatchDispatch } from 'envelop-batch-dispatch';
import { watchQueries } from 'envelop-batch-dispatch/inspector';
import pg from 'pg';
import { connect } from './database/connect.js';
import { operations } from './operations.js';
import { createApp, listen } from './server.js';

const N_PLUS_ONE = 'query FirstLaunches { astronauts { name firstLaunch missions { name } } }';

try {
  const { values } = parseArgs({
    options: {
      strategy: { type: 'string', default: process.env.STRATEGY ?? 'CRITICAL_PATH' },
      port: { type: 'string', default: process.env.PORT ?? '4000' },
    },
  });
  const strategy = values.strategy as StrategyName;
  // Refuses a misspelt strategy before the database has taken seconds to start.
  useBatchDispatch({ strategy });
  if (!/^\d+$/.test(values.port)) throw new Error(`The port must be a number, but is "${values.port}".`);

  watchQueries(pg);
  const database = await connect(process.env.DATABASE_URL);
  const yoga = createApp(strategy, database.sql, { inspects: true, poolSize: database.poolSize });
  const { origin } = await listen(
    (request, response) =>
      request.url === '/'
        ? response.writeHead(302, { location: '/graphql?batching' }).end()
        : yoga(request, response),
    Number(values.port),
  );
  // So that the inspector has something to show from the start.
  for (const queries of [operations, [N_PLUS_ONE], operations]) {
    await fetch(`${origin}/graphql`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(queries.map((query) => ({ query }))),
    });
  }
  console.log(
    `${strategy} on ${database.engine}\nGraphiQL   ${origin}/graphql\nInspector  ${origin}/graphql?batching`,
  );
} catch (error) {
  console.error(
    `${(error as Error).message}\nUsage: npm start -- [--strategy CRITICAL_PATH | SYNC_EXHAUSTION | LEVEL_DISPATCHED] [--port 4000]`,
  );
  process.exit(1);
}

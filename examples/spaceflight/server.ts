import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import {
  cacheLoader,
  connectionTypeDefs,
  getLoader,
  type StrategyName,
  useBatchDispatch,
} from 'envelop-batch-dispatch';
import { useBatchInspector } from 'envelop-batch-dispatch/inspector';
import { GraphQLError } from 'graphql';
import { createSchema, createYoga, type YogaInitialContext, type YogaServerInstance } from 'graphql-yoga';
import type { Sql } from './database/connect.js';
import { type Context, createLoaders, planetLoader } from './loaders.js';
import { resolvers, typeDefs } from './schema.js';
import { toolResolvers, toolTypeDefs } from './tools.js';

export type SetUp = 'loaders per operation' | 'loaders shared per request' | StrategyName;
export type Yoga = YogaServerInstance<object, object>;

const MAX_OPERATIONS = 50;

const tokenOf = (request: Request): string =>
  request.headers.get('authorization')?.replace(/^Bearer /, '') ?? 'guest';

async function lookUpRole(sql: Sql, token: string): Promise<string> {
  const [session] = await sql<{ role: string }>('SELECT role FROM spaceflight.session WHERE token = $1', [
    token,
  ]);
  if (session === undefined)
    throw new GraphQLError('Unknown session. Send no authorization header to be a guest.');
  return session.role;
}

export function createApp(setUp: SetUp, sql: Sql, { inspects = false } = {}): Yoga {
  const batching = { limit: MAX_OPERATIONS };
  if (setUp === 'loaders per operation' || setUp === 'loaders shared per request') {
    const shared = new WeakMap<Request, Context['loaders']>();
    const context = async ({ request }: YogaInitialContext): Promise<Context> => {
      const role = await lookUpRole(sql, tokenOf(request));
      if (setUp === 'loaders per operation' || !shared.has(request)) shared.set(request, createLoaders(sql));
      return { sql, role, loaders: shared.get(request) as Context['loaders'] };
    };
    return createYoga<object, object>({
      schema: createSchema({ typeDefs, resolvers }),
      batching,
      context,
      logging: 'warn',
    });
  }

  const sdl = [typeDefs, toolTypeDefs];
  const planets = planetLoader(sql);
  const roles = cacheLoader((token: string) => lookUpRole(sql, token), { name: 'session' });
  return createYoga<object, object>({
    schema: createSchema({
      typeDefs: [...sdl, connectionTypeDefs(sdl, { totalCount: true, nodes: true })],
      resolvers: [resolvers, toolResolvers],
    }),
    batching,
    logging: 'warn',
    // It runs for each operation, and the queries of a request share the one look-up.
    async context(initial: YogaInitialContext) {
      const role = await getLoader(initial, roles).load(tokenOf(initial.request));
      return { sql, role, planets, loaders: createLoaders(sql) };
    },
    plugins: [
      useBatchDispatch({
        strategy: setUp,
        adopt: true,
        share: ['loaders'],
        // A database that has just started can take longer than the default over its first statements.
        maxWaitMs: 250,
        report: ({ request }: YogaInitialContext) => request.headers.has('x-batching-report'),
      }),
      inspects && useBatchInspector(),
    ],
    graphiql: {
      defaultQuery:
        '{\n  astronauts {\n    name\n    firstLaunch\n    missions {\n      name\n    }\n  }\n}\n',
      headers: '{ "x-batching-report": "1" }',
    },
  });
}

export async function listen(
  handler: RequestListener,
  port: number,
): Promise<{ server: Server; origin: string }> {
  const server = createServer(handler).listen(port, '127.0.0.1');
  await once(server, 'listening');
  return { server, origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

import { readFileSync } from 'node:fs';
import type { IncomingMessage, RequestListener } from 'node:http';
import { fileURLToPath } from 'node:url';
import { GraphQLError } from 'graphql';
import type { Database } from '../database/connect.js';
import { operations } from '../operations.js';
import { compare, splitOperations } from './compare.js';

type Reply = [status: number, type: string, body: string];

const MAX_BYTES = 100_000;

const asset = (name: string, type: string): Reply => [
  200,
  type,
  readFileSync(fileURLToPath(new URL(name, import.meta.url)), 'utf8'),
];

async function readText(request: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of request) {
    bytes += chunk.length;
    if (bytes <= MAX_BYTES) chunks.push(chunk);
  }
  if (bytes > MAX_BYTES) throw new GraphQLError(`The operations must fit in ${MAX_BYTES} bytes.`);
  return Buffer.concat(chunks).toString();
}

/** Serves the timeline page, and runs the operations that it posts. */
export function createTimeline(database: Database): RequestListener {
  const pages = new Map<string | undefined, Reply>([
    ['/', asset('page.html', 'text/html')],
    ['/page.css', asset('page.css', 'text/css')],
    ['/page.js', asset('page.js', 'text/javascript')],
    ['/operations', [200, 'text/plain', operations.join('\n')]],
  ]);

  async function reply(request: IncomingMessage): Promise<Reply> {
    const path = request.url?.split('?')[0];
    if (request.method !== 'POST' || path !== '/compare')
      return pages.get(path) ?? [404, 'text/plain', 'Not found.'];
    try {
      const runs = await compare(database, splitOperations(await readText(request)));
      return [200, 'application/json', JSON.stringify({ engine: database.engine, runs })];
    } catch (error) {
      return [error instanceof GraphQLError ? 400 : 500, 'text/plain', String(error)];
    }
  }

  return async (request, response) => {
    const [status, type, body] = await reply(request);
    response.writeHead(status, {
      'content-type': `${type}; charset=utf-8`,
      'content-security-policy': "default-src 'self'",
    });
    response.end(body);
  };
}

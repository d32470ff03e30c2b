import { type DocumentNode, GraphQLError, Kind, parse, print, separateOperations } from 'graphql';
import type { Database, Statement } from '../database/connect.js';
import { createApp, MAX_OPERATIONS, type SetUp } from '../server.js';

export interface Run {
  setUp: SetUp;
  totalMs: number;
  /** With times counted from the start of the request. */
  statements: Statement[];
  errors: string[];
}

const SET_UPS: SetUp[] = ['loaders shared per request', 'LEVEL_DISPATCHED', 'SYNC_EXHAUSTION'];

/** Makes each operation of a document a query of its own, with the fragments that it uses. */
export function splitOperations(source: string): string[] {
  const document = parse(source);
  const fragments = document.definitions.filter(({ kind }) => kind === Kind.FRAGMENT_DEFINITION);
  const operations = document.definitions.filter(({ kind }) => kind === Kind.OPERATION_DEFINITION);
  if (operations.length === 0 || operations.length > MAX_OPERATIONS) {
    throw new GraphQLError(`Write between 1 and ${MAX_OPERATIONS} operations.`);
  }
  return operations.flatMap((operation) => {
    const alone: DocumentNode = { kind: Kind.DOCUMENT, definitions: [operation, ...fragments] };
    return Object.values(separateOperations(alone)).map((part) => print(part));
  });
}

/** Sends the queries as one request to each set-up in turn. */
export async function compare(database: Database, queries: readonly string[]): Promise<Run[]> {
  const body = JSON.stringify(queries.map((query) => ({ query })));
  const runs: Run[] = [];
  for (const setUp of SET_UPS) {
    const log: Statement[] = [];
    const yoga = createApp(setUp, database.logTo(log));
    const send = async (): Promise<{ errors?: { message: string }[] }[]> =>
      (
        await yoga.fetch('http://localhost/graphql', {
          method: 'POST',
          headers: { 'content-type': 'application/json' },
          body,
        })
      ).json();

    // The first request parses, validates and opens connections, so the second is the one shown.
    await send();
    log.length = 0;
    const start = performance.now();
    const results = await send();
    runs.push({
      setUp,
      totalMs: performance.now() - start,
      statements: log.map((statement) => ({
        ...statement,
        startMs: statement.startMs - start,
        endMs: statement.endMs - start,
      })),
      errors: results.flatMap(({ errors = [] }) => errors.map(({ message }) => message)),
    });
  }
  return runs;
}

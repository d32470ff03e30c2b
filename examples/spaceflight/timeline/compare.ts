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

const ROUNDS = 7;
const SET_UPS: SetUp[] = [
  'loaders shared per request',
  'LEVEL_DISPATCHED',
  'SYNC_EXHAUSTION',
  'CRITICAL_PATH',
];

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

/** Sends the queries as one request to each set-up in turn, several times, and gives each one's median run. */
export async function compare(database: Database, queries: readonly string[]): Promise<Run[]> {
  const request = {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(queries.map((query) => ({ query }))),
  };
  const contenders = SET_UPS.map((setUp) => {
    const log: Statement[] = [];
    return { setUp, log, yoga: createApp(setUp, database.logTo(log)), runs: [] as Run[] };
  });

  for (let round = 0; round < ROUNDS; round++) {
    for (const { setUp, log, yoga, runs } of contenders) {
      const start = performance.now();
      const response = await yoga.fetch('http://localhost/graphql', request);
      const results: { errors?: { message: string }[] }[] = await response.json();
      runs.push({
        setUp,
        totalMs: performance.now() - start,
        statements: log
          .splice(0)
          .map((sent) => ({ ...sent, startMs: sent.startMs - start, endMs: sent.endMs - start })),
        errors: results.flatMap(({ errors = [] }) => errors.map(({ message }) => message)),
      });
    }
  }
  return contenders.map(({ runs }) => runs.sort((a, b) => a.totalMs - b.totalMs)[(ROUNDS - 1) / 2] as Run);
}

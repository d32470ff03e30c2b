import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import pg from 'pg';
import { seed } from './seed.js';

export type Sql = <Row>(text: string, values?: readonly unknown[]) => Promise<Row[]>;

export interface Statement {
  text: string;
  values: readonly unknown[];
}

export interface Database {
  readonly engine: string;
  readonly poolSize: number;
  readonly sql: Sql;
  /** Like `sql`, and adds each statement to `log` as it is handed to the driver. */
  logTo(log: Statement[]): Sql;
  close(): Promise<void>;
}

/** Opens and seeds PostgreSQL at `url`, or without one an embedded PGlite. */
export async function connect(url: string | undefined): Promise<Database> {
  const worker = url
    ? undefined
    : new Worker(fileURLToPath(new URL('embedded.js', import.meta.url)), { execArgv: [] });
  const connectionString: string = worker ? (await once(worker, 'message'))[0] : url;
  // PGlite has one connection.
  const poolSize = worker ? 1 : 10;
  const pool = new pg.Pool({ connectionString, max: poolSize, idleTimeoutMillis: 0 });
  pool.on('error', (error) => console.error(`An idle database connection failed: ${error.message}`));

  const sql: Sql = async (text, values = []) => (await pool.query(text, [...values])).rows;
  const logTo =
    (log: Statement[]): Sql =>
    <Row>(text: string, values: readonly unknown[] = []) => {
      log.push({ text: text.replace(/\s+/g, ' '), values });
      return sql<Row>(text, values);
    };

  await seed(sql);
  return {
    engine: worker ? 'embedded PGlite' : 'PostgreSQL',
    poolSize,
    sql,
    logTo,
    async close() {
      const closed = pool.totalCount > 0 && once(pool, 'remove');
      await pool.end();
      await closed;
      await worker?.terminate();
    },
  };
}

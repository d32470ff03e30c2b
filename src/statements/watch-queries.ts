import { kindOf } from '../support/validate.js';
import { isPgModule, watchPgModule, watchPoolOrClient } from './pg.js';
import { type Sql, watchPostgresJs } from './postgres-js.js';

/**
 * Shows the inspector and `recordBatches` the statements of a driver: the `pg` module, one of its pools or clients, or
 * the `sql` of postgres.js. Gives a function that stops it. While no server looks at statements, it only calls through.
 *
 * @example
 * ```ts
 * import { watchQueries } from 'envelop-batch-dispatch/inspector';
 * import pg from 'pg';
 *
 * watchQueries(pg);
 * ```
 */
export function watchQueries(driver: object): () => void {
  const has = (name: string): boolean =>
    typeof (driver as Record<string, unknown> | undefined)?.[name] === 'function';
  if (typeof driver === 'function' && has('unsafe')) return watchPostgresJs(driver as object as Sql);
  if (has('Client') && isPgModule(driver)) return watchPgModule(driver);
  // An ORM's own `query` sees only some of its statements, and not always their text.
  if (has('query') && has('connect') && has('on')) return watchPoolOrClient(driver);
  throw new TypeError(
    `watchQueries needs the pg module, a pg pool or client, or the sql of postgres.js, but got ${kindOf(driver)}. ` +
      'For an ORM, give it the driver below. For any other driver, call noteQuery.',
  );
}

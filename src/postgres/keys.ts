// The keys of parents and of single rows, as the text that PostgreSQL reads them from.
import { kindOf } from '../support/validate.js';
import { isDataError } from './errors.js';
import { textOf } from './position.js';
import type { SqlPart } from './sql.js';
import { type Rows, type Statement, valuesStatement } from './statements.js';

/** One text for each column. */
export type Key = readonly string[];

/** Gives `null` for a key with a NULL in it, which matches no row. `subject` begins the error. */
export function toKey(value: unknown, columns: readonly SqlPart[], subject: string): Key | null {
  if (value === null) return null;
  const parts: readonly unknown[] = Array.isArray(value) ? value : [value];
  if (parts.length === columns.length && parts.includes(null)) return null;
  const texts = parts.map(textOf);
  if (parts.length === columns.length && !texts.includes(undefined)) return texts as string[];
  const expected =
    columns.length === 1
      ? 'a string, a number, bytes or null'
      : `a list of ${columns.length} strings, numbers or bytes`;
  const wrong = parts.length === columns.length ? parts[texts.indexOf(undefined)] : value;
  throw new TypeError(`${subject} must give ${expected}, but gave ${kindOf(wrong)}.`);
}

/** The keys that their columns cannot hold, each with the database's error. They are found by halving, and read no row. */
export async function refusedKeys(
  rows: Rows,
  columns: readonly SqlPart[],
  keys: readonly Key[],
  run: (statement: Statement) => Promise<unknown>,
): Promise<Map<Key, unknown>> {
  const refused = new Map<Key, unknown>();
  const suspects = [keys];
  // The loop also visits what it adds.
  for (const some of suspects) {
    const values = columns.map((column, index) => ({
      column,
      texts: some.map((key) => key[index] as string),
    }));
    const error = await run(valuesStatement(rows, values)).then(
      () => undefined,
      (thrown: unknown) => thrown,
    );
    if (!isDataError(error)) continue;
    const half = some.length >> 1;
    if (half === 0) refused.set(some[0] as Key, error);
    else suspects.push(some.slice(0, half), some.slice(half));
  }
  return refused;
}

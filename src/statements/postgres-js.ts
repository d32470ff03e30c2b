import { noteSql } from './note.js';
import { type Around, isWatched, patch, watch } from './patches.js';
import { forSender } from './senders.js';

/** What postgres.js makes of a tagged template. It is sent by the first call of its `handle`. */
interface Query {
  readonly strings: readonly string[];
  readonly args: readonly unknown[];
  readonly executed: boolean;
}

export interface Sql {
  unsafe(text: string): object;
}

/** The members by which a query is settled, in versions 3 and 4. */
const SETTLERS = [
  ['fulfil', 'fail'],
  ['resolve', 'reject'],
];

/** Fragments and names are part of the text. Any other argument is a parameter. */
function textOf({ strings, args, constructor: Class }: Query): string {
  const partOf = (arg: unknown): string => {
    if (arg instanceof Class) return textOf(arg as Query);
    if (Array.isArray(arg) && arg[0] instanceof Class) return arg.map(partOf).join(' ');
    return arg?.constructor?.name === 'Identifier' ? String((arg as { value: unknown }).value) : '$1';
  };
  return strings.map((text, index) => (index === 0 ? text : partOf(args[index - 1]) + text)).join('');
}

const aroundHandle: Around = (self, args, original, holder) => {
  const query = self as Query & Record<string, (...args: unknown[]) => unknown>;
  if (query.executed || !isWatched(holder)) return original.apply(self, args);
  const note = (): (() => void) | undefined => noteSql(() => textOf(query), true);
  // `sql.file` has yet to read its text.
  const end = query.strings.length > 0 ? note() : forSender(() => query.strings.length > 0 && note()?.());
  for (const name of (end && SETTLERS.find(([first]) => Object.hasOwn(query, first as string))) ?? []) {
    const settle = query[name] as (...args: unknown[]) => unknown;
    query[name] = (...outcome) => {
      end?.();
      return settle.apply(query, outcome);
    };
  }
  return original.apply(self, args);
};

/** `sql` is a function, which cannot be wrapped in place. So the class of its queries is, for all instances. */
export const watchPostgresJs = (sql: Sql): (() => void) =>
  watch([patch(sql.unsafe(''), 'handle', aroundHandle)]);

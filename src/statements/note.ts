import { check } from '../support/validate.js';
import { noteStatement, statements } from './senders.js';
import { isHousekeeping, sqlShape } from './sql-shape.js';

/** Gives a function to call when the statement has answered, if anything listens. */
export const noteSql = (textOf: () => string, isPostgres: boolean): (() => void) | undefined =>
  noteStatement(() => {
    const shape = sqlShape(textOf(), isPostgres);
    return { shape, isHousekeeping: isHousekeeping(shape) };
  });

/**
 * Shows the inspector and `recordBatches` one statement of any driver or ORM. Call it where the statement is sent, in
 * the async context of the code that asked for it. Only its shape is kept, with every literal folded.
 */
export function noteQuery(text: string): void {
  if (!statements.isWanted) return;
  check('noteQuery', 'the first argument', text, {
    expected: "a statement's text",
    test: (value) => typeof value === 'string',
  });
  if (!statements.hasNoted) statements.sources++;
  statements.hasNoted = true;
  noteSql(() => text, false)?.();
}

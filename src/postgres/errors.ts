import { isRecord } from '../support/validate.js';
import type { SqlPart } from './sql.js';

/** Whether an error has one of these SQLSTATE codes. ORMs wrap the driver's error. */
export function hasCode(error: unknown, codes: RegExp, depth = 0): boolean {
  if (!isRecord(error) || depth > 4) return false;
  const inner = [error.cause, error.meta, error.driverAdapterError];
  return (
    codes.test(String(error.originalCode ?? error.code)) ||
    inner.some((one) => hasCode(one, codes, depth + 1))
  );
}

/** Whether PostgreSQL has refused a value: SQLSTATE class 22, or a domain's check. */
export const isDataError = (error: unknown): boolean => hasCode(error, /^(22...|23514)$/);

/** Adds the remedy to the errors that come from how a connection's options are written. `parts` are those options. */
export function explained(error: unknown, title: string, parts: readonly SqlPart[]): unknown {
  const withAdvice = (advice: string): Error =>
    new TypeError(`${title}: ${(error as Error).message.trim()}. ${advice}`, { cause: error });
  const dotted = parts.find((part) => typeof part === 'string' && part.includes('.'));
  if (dotted !== undefined && hasCode(error, /^(42P01|42703)$/))
    return withAdvice(`A string is one identifier, so write sql\`${dotted}\` in place of '${dotted}'.`);
  if (!hasCode(error, /^42702$/)) return error;
  const column = /"([^"]+)"/.exec((error as Error).message)?.[1] ?? 'id';
  return withAdvice(
    `Name its table wherever the options have that column, as in unique: sql\`t.${column}\` and columns: { ${column}: sql\`t.${column}\` }.`,
  );
}

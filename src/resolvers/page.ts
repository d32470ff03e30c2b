import { GraphQLError } from 'graphql';
import { type CursorEncoder, fromCursor } from './cursor.js';

/** The arguments that the Relay specification gives a connection field. */
export interface ConnectionArgs {
  readonly first?: number | null;
  readonly after?: string | null;
  readonly last?: number | null;
  readonly before?: string | null;
}

/** Which rows to fetch for each parent. */
export interface Page<Position = unknown, Args = ConnectionArgs> {
  /** `'forward'` wants rows in the connection's order, `'backward'` in the reverse order. */
  readonly direction: 'forward' | 'backward';
  /** The most rows per parent. It is one more than the page holds, which tells whether another follows. */
  readonly limit: number;
  /** Only rows after this position, as `cursorOf` gave it. It comes from the client: pass it as a parameter. */
  readonly after: Position | undefined;
  /** Only rows before this position. */
  readonly before: Position | undefined;
  /** All of the field's arguments, for filters and sort orders. */
  readonly args: Args;
}

export interface PageRules<Args> {
  readonly defaultPageSize: number;
  readonly maxPageSize: number;
  readonly isPosition: ((position: unknown, args: Args) => boolean) | undefined;
  readonly cursorEncoder: CursorEncoder | undefined;
}

export interface PageRequest<Position, Args> {
  readonly page: Page<Position, Args>;
  readonly first: number | undefined;
  readonly last: number | undefined;
}

/** A `GraphQLError` with no original error, which masking lets through. */
const clientError = (message: string): GraphQLError =>
  new GraphQLError(message, { extensions: { code: 'BAD_USER_INPUT' } });

export const badCursor = (name: 'after' | 'before'): GraphQLError =>
  clientError(`Argument "${name}" is not a cursor of this connection. Use one that it returned.`);

/** The position is the client's, so a check that trips over it has refused it. */
export function passes<Args>(
  isPosition: PageRules<Args>['isPosition'],
  position: unknown,
  args: Args,
): boolean {
  try {
    return isPosition === undefined || Boolean(isPosition(position, args));
  } catch {
    return false;
  }
}

export function readPage<Position, Args>(
  args: Args & ConnectionArgs,
  rules: PageRules<Args>,
): PageRequest<Position, Args> {
  const size = (name: 'first' | 'last'): number | undefined => {
    const value = args[name] ?? undefined;
    if (value === undefined || (Number.isInteger(value) && value >= 0 && value <= rules.maxPageSize))
      return value;
    throw clientError(`Argument "${name}" must be between 0 and ${rules.maxPageSize}, but is ${value}.`);
  };
  const position = (name: 'after' | 'before'): Position | undefined => {
    if (args[name] === undefined || args[name] === null) return undefined;
    const value = fromCursor(args[name], rules.cursorEncoder);
    if (value !== undefined && passes(rules.isPosition, value, args)) return value as Position;
    throw badCursor(name);
  };

  let first = size('first');
  let last = size('last');
  const after = position('after');
  const before = position('before');
  if (first === undefined && last === undefined) {
    if (before !== undefined && after === undefined) last = rules.defaultPageSize;
    else first = rules.defaultPageSize;
  }
  const direction = first === undefined ? 'backward' : 'forward';
  const limit = Math.max(first ?? 0, last ?? 0) + 1;
  return { page: { direction, limit, after, before, args }, first, last };
}

import { decode, encode } from '../support/codec.js';

const VERSION = 1;
const MAX_LENGTH = 4096;

export function toCursor(position: unknown): string {
  if (position === undefined) throw new TypeError('it is undefined');
  const cursor = Buffer.from(JSON.stringify([VERSION, encode(position)])).toString('base64url');
  if (cursor.length > MAX_LENGTH)
    throw new TypeError(`its cursor would be over ${MAX_LENGTH} characters long`);
  return cursor;
}

/** The position in a cursor, or `undefined` if `toCursor` did not write it. */
export function fromCursor(cursor: unknown): unknown {
  if (typeof cursor !== 'string' || cursor.length > MAX_LENGTH) return undefined;
  try {
    const [, data] = JSON.parse(Buffer.from(cursor, 'base64url').toString()) as unknown[];
    const position = decode(data);
    // Node skips what is not base64, so writing it again is the test, and it covers the version too.
    return toCursor(position) === cursor ? position : undefined;
  } catch {
    return undefined;
  }
}

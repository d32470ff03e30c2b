import { decode, encode } from '../support/codec.js';
import { kindOf } from '../support/validate.js';

const VERSION = 1;
const MAX_LENGTH = 4096;
const MAX_ENCODED_LENGTH = 4 * MAX_LENGTH;

/** Signs or encrypts cursors. Both functions take text and give text, and `decode` throws at a forgery. */
export interface CursorEncoder {
  encode(cursor: string): string;
  decode(text: string): string;
}

export function toCursor(position: unknown, encoder: CursorEncoder | undefined): string {
  const cursor = write(position);
  const text: unknown = encoder === undefined ? cursor : encoder.encode(cursor);
  if (typeof text === 'string' && text.length <= MAX_ENCODED_LENGTH) return text;
  throw new TypeError(
    `cursorEncoder must make it a string of at most ${MAX_ENCODED_LENGTH} characters, but gave ${kindOf(text)}`,
  );
}

function write(position: unknown): string {
  if (position === undefined) throw new TypeError('it is undefined');
  const cursor = Buffer.from(JSON.stringify([VERSION, encode(position)])).toString('base64url');
  if (cursor.length > MAX_LENGTH)
    throw new TypeError(`its cursor would be over ${MAX_LENGTH} characters long`);
  return cursor;
}

/** The position in a cursor, or `undefined` if `toCursor` did not write it. */
export function fromCursor(text: unknown, encoder: CursorEncoder | undefined): unknown {
  if (typeof text !== 'string' || text.length > MAX_ENCODED_LENGTH) return undefined;
  try {
    const cursor = encoder === undefined ? text : encoder.decode(text);
    if (cursor.length > MAX_LENGTH) return undefined;
    const [, data] = JSON.parse(Buffer.from(cursor, 'base64url').toString()) as unknown[];
    const position = decode(data);
    // Node skips what is not base64, so writing it again is the test, and it covers the version too.
    return write(position) === cursor ? position : undefined;
  } catch {
    return undefined;
  }
}

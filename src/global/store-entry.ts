import { createHash } from 'node:crypto';
import { decode, encode } from '../support/codec.js';

export interface Stored {
  /** When the fetch that produced the value began, in milliseconds since 1970. */
  readonly fetchedAt: number;
  readonly value: unknown;
}

/**
 * A store may strip, fold or cut key names, so an entry says which name it was written for. It does so in 20
 * digits of its time, far past a double's precision, where any reader of format 1 ignores them.
 */
const TIME_WITH_CHECK = /^\[\d+\.\d{8}(\d{20}),/;

function checkDigits(name: string): string {
  return createHash('sha256').update(name).digest().readBigUInt64BE().toString().padStart(20, '0');
}

export function writeEntry(name: string, { fetchedAt, value }: Stored): string {
  return `[${fetchedAt.toFixed(8)}${checkDigits(name)},${JSON.stringify(encode(value))}]`;
}

/** Gives `undefined` for another name's entry, and throws at garbage. `mayBeMixedUp` refuses one without a check. */
export function readEntry(name: string, text: unknown, mayBeMixedUp: boolean): Stored | undefined {
  const [fetchedAt, value, ...rest] = JSON.parse(text as string) as unknown[];
  if (typeof fetchedAt !== 'number' || value === undefined || rest.length > 0) {
    throw new TypeError('an entry must be [fetchedAt, value]');
  }
  const check = TIME_WITH_CHECK.exec(text as string)?.[1];
  if (check === undefined ? mayBeMixedUp : check !== checkDigits(name)) return undefined;
  return { fetchedAt, value: decode(value) };
}

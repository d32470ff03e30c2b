import { types } from 'node:util';
import { isPlainObject, kindOf } from './validate.js';

// Cursors and store entries outlive releases: this format may gain tags, but a tag never changes meaning.

const MAX_DEPTH = 64;

/** Turns a value into JSON data. Whatever JSON lacks, and every array, becomes `[tag, payload]`. */
export function encode(value: unknown, depth = 0): unknown {
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
  if (value === undefined) return ['undefined'];
  if (typeof value === 'bigint') return ['bigint', String(value)];
  if (typeof value === 'number') return Number.isFinite(value) ? value : ['number', String(value)];
  if (typeof value === 'object') {
    if (depth >= MAX_DEPTH) throw new TypeError(`the value is cyclic or nested more than ${MAX_DEPTH} deep`);
    const inner = (item: unknown): unknown => encode(item, depth + 1);
    if (types.isDate(value)) return ['Date', inner(value.getTime())];
    if (types.isUint8Array(value)) {
      return [Buffer.isBuffer(value) ? 'Buffer' : 'Uint8Array', Buffer.from(value).toString('base64')];
    }
    if (Array.isArray(value)) return ['Array', Array.from(value, inner)];
    if (isPlainObject(value)) return mapValues(value, inner);
  }
  throw new TypeError(`${kindOf(value)} cannot be encoded; use plain data, Date, bigint or bytes`);
}

/** The reverse of `encode`. Throws at data that `encode` does not write. */
export function decode(data: unknown, depth = 0): unknown {
  if (typeof data !== 'object' || data === null) return data;
  if (depth > MAX_DEPTH) throw new TypeError('the data is nested too deeply');
  const inner = (item: unknown): unknown => decode(item, depth + 1);
  if (!Array.isArray(data)) return mapValues(data, inner);
  const [tag, payload] = data as unknown[];
  if (tag === 'undefined') return undefined;
  if (tag === 'Array' && Array.isArray(payload)) return payload.map(inner);
  if (tag === 'Date') return new Date(inner(payload) as number);
  if (typeof payload === 'string') {
    if (tag === 'bigint') return BigInt(payload);
    if (tag === 'number') return Number(payload);
    if (tag === 'Buffer') return Buffer.from(payload, 'base64');
    if (tag === 'Uint8Array') return new Uint8Array(Buffer.from(payload, 'base64'));
  }
  throw new TypeError('the data has an unknown tag');
}

/** `fromEntries` defines its properties, so `__proto__` stays plain data. */
function mapValues(object: object, map: (value: unknown) => unknown): object {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [name, map(value)]));
}

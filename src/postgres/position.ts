// A keyset cursor's position is `[check, ...keys]`. Clients store cursors, so neither that nor the check may change.
import { createHash } from 'node:crypto';
import type { Sort } from './sort.js';
import { describePart, type SqlPart } from './sql.js';

/** A row's sort keys, as PostgreSQL's own text. JavaScript's numbers and dates would round them. */
export type Keys = readonly (string | null)[];

const toJson = (value: unknown): string =>
  JSON.stringify(value, (_, inner: unknown) => (typeof inner === 'bigint' ? String(inner) : inner));

/** Writes and reads the positions of one sort of one table. */
export class Positions {
  readonly #sort: string;

  constructor(
    from: SqlPart,
    private readonly sort: Sort,
  ) {
    const keys = sort.map(({ column, descends, nullsFirst }) => [
      ...describePart(column),
      descends,
      nullsFirst,
    ]);
    this.#sort = toJson([describePart(from)[0], keys]);
  }

  write(keys: Keys): Keys {
    return [this.#check(keys), ...keys];
  }

  /**
   * Gives nothing for a position of another sort, or one that has been changed. The check is no signature. It keeps a
   * value that its column cannot hold away from the database, where the error would abort the app's transaction.
   */
  read(position: unknown): Keys | undefined {
    const [check, ...keys] = Array.isArray(position) ? position : [];
    return this.#fits(keys) && check === this.#check(keys) ? keys : undefined;
  }

  /** Reads a position that an app's own `cursorOf` gave: the sort's keys, or its only key. */
  readForeign(position: unknown): Keys | undefined {
    const keys = (Array.isArray(position) ? position : [position]).map((key: unknown) =>
      key === null ? null : key instanceof Date ? (key.toJSON() ?? undefined) : textOf(key),
    );
    return this.#fits(keys) ? keys : undefined;
  }

  #fits(keys: readonly unknown[]): keys is Keys {
    const isKey = (key: unknown): boolean => key === null || (typeof key === 'string' && !key.includes('\0'));
    return (
      keys.length === this.sort.length &&
      keys.every(isKey) &&
      !this.sort.some(({ isUnique }, index) => isUnique && keys[index] === null)
    );
  }

  #check(keys: Keys): string {
    return createHash('sha256').update(this.#sort).update(toJson(keys)).digest('base64url').slice(0, 8);
  }
}

/** What PostgreSQL reads as this value, if it is of a kind that can be a key. */
export function textOf(value: unknown): string | undefined {
  if (ArrayBuffer.isView(value))
    return `\\x${Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('hex')}`;
  return ['string', 'number', 'bigint', 'boolean'].includes(typeof value) ? String(value) : undefined;
}

/**
 * SQL for the keys of a row, as the text of a JSON array. JSON has one form for dates, whatever the session's
 * settings. Floats are sent as their bits, because `extra_float_digits` can round their text.
 */
export function keysAsJson(columns: readonly string[]): string {
  const key = (column: string): string =>
    `CASE WHEN ${column} IS NOT NULL AND pg_typeof(COALESCE(${column}, NULL)) IN ('float4', 'float8') ` +
    `THEN json_build_array(encode(record_send(ROW(${column})), 'hex')) ELSE to_json(to_json(${column}) #>> '{}') END`;
  return `json_build_array(${columns.map(key).join(', ')})::text`;
}

/** A record of one column begins with its count of columns, the column's type, and the value's length. */
const RECORD_HEADER_BYTES = 12;

export function keysFromJson(json: string): Keys {
  return (JSON.parse(json) as (string | null | [string])[]).map((key) => {
    if (!Array.isArray(key)) return key;
    const bits = Buffer.from(key[0], 'hex').subarray(RECORD_HEADER_BYTES);
    return String(bits.length === 4 ? bits.readFloatBE() : bits.readDoubleBE());
  });
}

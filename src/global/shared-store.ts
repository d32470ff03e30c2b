import { LRUCache } from 'lru-cache';
import type { Source, SourceCall } from '../definitions/source.js';
import { comparedAs, keyText } from '../support/keys.js';
import { isThenable } from '../support/validate.js';
import { boundedTo, type CacheLimits } from './global-cache.js';
import type { StoreClient } from './store-client.js';
import { readEntry, type Stored, writeEntry } from './store-entry.js';

const FORMAT = 'envelop-batch-dispatch:v1';

const MAX_WRITES = 1000;

let lastStamp = 0;

/** The time, but never the same twice, so that a clear and a fetch in one millisecond keep their order. */
function stamp(): number {
  const now = Date.now();
  lastStamp = now === Math.floor(lastStamp) ? lastStamp + 0.001 : now;
  return lastStamp;
}

/**
 * One loader's entries in a store that many servers share.
 *
 * One rule keeps cleared values out, on reading and on writing alike: a value whose fetch began before the
 * last known clear of its key does not count.
 */
export class SharedStore {
  readonly #prefix: string;
  /** This server's recent clears. They also cover a delete that is still under way, or that failed. */
  readonly #clearedAt: LRUCache<string, number>;
  readonly #writes = new Set<Promise<unknown>>();
  #allClearedAt = 0;

  constructor(
    private readonly client: StoreClient,
    private readonly name: string,
    private readonly limits: CacheLimits,
    private readonly cacheKeyFn: SourceCall['cacheKeyFn'],
  ) {
    this.#prefix = `${FORMAT}:${encodeURIComponent(name)}`;
    this.#clearedAt = new LRUCache({
      ...boundedTo(limits.max),
      // To forget one clear safely, treat it as a clear of everything as old.
      dispose: (time, _key, reason) => {
        if (reason === 'evict') this.#allClearedAt = Math.max(this.#allClearedAt, time);
      },
    });
  }

  /** A source that asks the store first, and `source` for the rest. `onHit` learns each stored value's age. */
  before(source: Source, onHit: (key: unknown, ageMs: number) => void): Source {
    const fetch = async (keys: readonly unknown[], call: SourceCall): Promise<unknown[]> => {
      const names = keys.map((key) => this.#entryName(key));
      const hits = await this.#read(names);
      const values = hits.map((hit) => hit?.value);
      const missing: number[] = [];
      hits.forEach((hit, index) => {
        if (hit === undefined) missing.push(index);
        else onHit(keys[index], Date.now() - hit.fetchedAt);
      });
      if (missing.length === 0) return values;

      const fetchedAt = stamp();
      const missingKeys = missing.map((index) => keys[index]);
      const fetched = source.arrange(await source.fetch(missingKeys.slice(), call), missingKeys, call);
      missing.forEach((index, position) => {
        values[index] = fetched[position];
      });
      const missingNames = missing.map((index) => names[index] as string);
      if (fetched.some(isThenable)) {
        const awaited = fetched.map((value) => Promise.resolve(value).catch(() => new Error('not stored')));
        Promise.all(awaited).then((settled) => this.#write(missingNames, settled, fetchedAt));
      } else {
        this.#write(missingNames, fetched, fetchedAt);
      }
      return values;
    };
    return { fetch, arrange: (values) => values as unknown[] };
  }

  clear(key: unknown): Promise<unknown> {
    const name = this.#entryName(key);
    this.#clearedAt.set(name, stamp());
    // A write that is under way could otherwise overtake the delete.
    return this.client.afterAll(this.#writes).then(() => this.client.delete(name));
  }

  /** Leaves a marker that voids all older entries. Keyv's own `clear` would take other loaders' data too. */
  clearAll(): Promise<unknown> {
    this.#allClearedAt = stamp();
    const marker = {
      key: this.#prefix,
      value: writeEntry(this.#prefix, { fetchedAt: this.#allClearedAt, value: null }),
      ttl: this.limits.ttlMs,
    };
    return this.client.write([marker]);
  }

  #entryName(key: unknown): string {
    const id = comparedAs(key, this.cacheKeyFn);
    return `${this.#prefix}:${keyText(id, 'portable', `Loader "${this.name}"`)}`;
  }

  #counts(name: string, fetchedAt: number): boolean {
    const clearedAt = Math.max(this.#allClearedAt, this.#clearedAt.peek(name) ?? 0);
    return fetchedAt > clearedAt && fetchedAt + this.limits.ttlMs > Date.now();
  }

  async #read(names: readonly string[]): Promise<(Stored | undefined)[]> {
    const texts = this.client.paused ? undefined : await this.client.read([this.#prefix, ...names]);
    let garbage: unknown;
    const parse = (name: string, text: unknown): Stored | undefined => {
      if (text === undefined || text === null) return undefined;
      try {
        return readEntry(name, text, this.client.alters(name));
      } catch (error) {
        garbage = error;
        return undefined;
      }
    };
    this.#allClearedAt = Math.max(this.#allClearedAt, parse(this.#prefix, texts?.[0])?.fetchedAt ?? 0);
    const hits = names.map((name, index) => {
      const stored = parse(name, texts?.[index + 1]);
      return stored && this.#counts(name, stored.fetchedAt) ? stored : undefined;
    });
    if (garbage !== undefined) this.client.report('holds an entry that cannot be read', garbage);
    return hits;
  }

  /** Loads do not wait for this. */
  #write(names: readonly string[], values: readonly unknown[], fetchedAt: number): void {
    if (this.client.paused) return;
    const ttl = Math.max(1, Math.floor(fetchedAt + this.limits.ttlMs - Date.now()));
    let refusal: unknown;
    const entries = names.flatMap((key, index) => {
      const value = values[index];
      if (value instanceof Error || !this.#counts(key, fetchedAt)) return [];
      try {
        return [{ key, value: writeEntry(key, { fetchedAt, value }), ttl }];
      } catch (error) {
        refusal = error;
        return [];
      }
    });
    if (refusal !== undefined) this.client.report('cannot take one of the values', refusal);
    if (entries.length === 0) return;
    const write = this.client.write(entries);
    this.#writes.add(write);
    // On Workers, a write whose request has ended never settles.
    if (this.#writes.size > MAX_WRITES)
      this.#writes.delete(this.#writes.values().next().value as Promise<unknown>);
    write.then(() => this.#writes.delete(write));
  }
}

import { collected, type Loaded } from '../support/promises.js';
import { isRecord, isThenable, kindOf } from '../support/validate.js';
import { type KeyOf, rowPerKey } from './arrange.js';
import { define, type LoaderDefinition } from './definition.js';
import { blueprint, type RowLoaderOptions, type Rows, rowRules } from './definitions.js';
import { Loader } from './loader.js';
import { checkLoaderOptions, type NotQueued, type QueueOptions } from './options.js';
import type { LoaderEnv } from './source.js';

export interface ProjectionEnv<Field extends string = string, Context = object> extends LoaderEnv<Context> {
  /** The union of the fields that the batch's loads asked for. */
  readonly fields: readonly Field[];
}

/** A DataLoader whose loads name the fields they need. */
export interface ProjectionLoader<K, V, Field extends string = string> {
  load(key: K, fields: readonly Field[]): Promise<V>;
  loadMany(keys: ArrayLike<K>, fields: readonly Field[]): Promise<(V | Error)[]>;
  /** `fields` says what the row covers. By default that is its own properties. */
  prime(key: K, value: V | Error, fields?: readonly Field[]): this;
  clear(key: K): this;
  clearAll(): this;
}

class Projection extends Loader {
  override load(key: unknown, fields?: readonly string[]): Promise<unknown> {
    return this.loadFields(key, this.#check(fields));
  }

  override loadMany(keys: ArrayLike<unknown>, fields?: readonly string[]): Promise<unknown[]> {
    return this.loadManyFields(keys, this.#check(fields));
  }

  override prime(key: unknown, value: unknown, fields?: readonly string[]): this {
    if (fields !== undefined || isThenable(value)) return this.primeFields(key, value, this.#check(fields));
    // `null` and errors answer for any fields.
    const isRow = isRecord(value) && !(value instanceof Error);
    return this.primeFields(key, value, isRow ? Object.keys(value) : undefined);
  }

  #check(fields: unknown): readonly string[] {
    if (Array.isArray(fields) && fields.every((field) => typeof field === 'string')) return fields;
    throw new TypeError(`Loader "${this.name}" needs an array of field names, but got ${kindOf(fields)}.`);
  }
}

/** A `projectionLoader` whose calls are merged across requests by a call queue, where they ask for the same fields. */
export function projectionLoader<K, V, Field extends string = string>(
  fn: (keys: readonly K[], env: Omit<ProjectionEnv<Field>, 'context'>) => Rows<NoInfer<K>, V>,
  options: RowLoaderOptions<NoInfer<K>, NoInfer<V>> & QueueOptions<NoInfer<Loaded<V>>>,
): LoaderDefinition<ProjectionLoader<K, Loaded<V> | null, Field>, false>;
/** A `mappedLoader` that fetches only the fields asked for, merged over all the loads of a batch. */
export function projectionLoader<K, V, Field extends string = string, Context = object>(
  fn: (keys: readonly K[], env: ProjectionEnv<Field, Context>) => Rows<NoInfer<K>, V>,
  options?: RowLoaderOptions<NoInfer<K>, NoInfer<V>> & NotQueued,
): LoaderDefinition<ProjectionLoader<K, Loaded<V> | null, Field>, false>;
export function projectionLoader(
  fn: (keys: readonly unknown[], env: ProjectionEnv) => unknown,
  options: RowLoaderOptions<unknown, unknown> = {},
): LoaderDefinition {
  const checked = checkLoaderOptions('projectionLoader', options, rowRules);
  return define({
    ...blueprint('projectionLoader', fn, checked, {
      fetch: (keys, batch) => collected(fn(keys, batch.asEnv({ fields: [...(batch.fields ?? [])] }))),
      arrange: rowPerKey(checked.keyOf as KeyOf | undefined),
    }),
    create: (setup) => new Projection(setup),
  });
}

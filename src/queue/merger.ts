import { exactKey } from '../support/keys.js';
import { kindOf } from '../support/validate.js';
import { deepCopy, findInstance } from './copy.js';
import { hosting } from './host.js';
import type { MergeOptions } from './options.js';
import { type Caller, enclosingCall, QueuedCall, type Source } from './queued-call.js';

interface Rules extends MergeOptions {
  readonly maxBatchSize: number;
  readonly isolateBy: (() => unknown) | undefined;
}

/** A key or an argument, as it was when its caller asked. */
interface Snapshot {
  readonly id: unknown;
  readonly value: unknown;
}

/**
 * Plain data is copied, because the function gets one caller's object on behalf of all. Were that caller to change
 * it meanwhile, say to another tenant, the others would get that tenant's rows.
 */
function snapshot(value: unknown): Snapshot {
  try {
    const id = exactKey(value, '');
    return { id, value: typeof value === 'object' ? deepCopy([value])[0] : value };
  } catch {
    // It is cyclic or huge, and so equal only to itself.
    return { id: value, value };
  }
}

/** Finds a call for each caller of one merged function, and gives the caller values of its own. */
export class Merger {
  /** The calls that can still be joined, by their further arguments, and then by their first caller's size limit. */
  readonly #gathering = new Map<unknown, Map<number, QueuedCall>>();

  constructor(
    private readonly source: Source,
    private readonly rules: Rules,
  ) {}

  async ask(keys: unknown, args: unknown[], maxBatchSize: number): Promise<unknown[]> {
    const { source, rules } = this;
    if (!Array.isArray(keys))
      throw new TypeError(`${source.title} needs an array of keys, but got ${kindOf(keys)}.`);
    if (keys.length === 0) return [];
    const enclosing = enclosingCall();
    const origin = hosting.host?.originOfCaller(source);
    const isIsolated = origin?.isIsolated || (rules.isolateBy?.() ?? undefined) !== undefined;
    const snapshots = keys.map(snapshot);

    const values = await new Promise<unknown[]>((resolve, reject) => {
      const caller: Caller = {
        keys: snapshots.map(({ value }) => value),
        ids: snapshots.map(({ id }) => id),
        maxBatchSize: Math.min(maxBatchSize, rules.maxBatchSize),
        origins: origin === undefined ? (enclosing?.origins ?? []) : [origin],
        since: performance.now(),
        resolve,
        reject,
      };
      if (!isIsolated) return this.#callFor(caller, args, enclosing !== undefined).add(caller);
      const call = new QueuedCall(source, args, enclosing !== undefined);
      call.add(caller);
      call.run(true);
    });
    return this.#copy(values);
  }

  #callFor(caller: Caller, args: unknown[], isNested: boolean): QueuedCall {
    const snapshots = args.map(snapshot);
    // A nested call skips the line, which no caller from outside may do by joining it.
    const id = args.length === 0 ? isNested : exactKey([isNested, ...snapshots.map(idOrToken)], '');
    const calls = this.#gathering.get(id) ?? new Map<number, QueuedCall>();
    for (const call of calls.values()) if (call.hasRoomFor(caller)) return call;

    const { maxBatchSize } = caller;
    const ownArgs = snapshots.map(({ value }) => value);
    const call = new QueuedCall(this.source, ownArgs, isNested, (leaving) => {
      if (calls.get(maxBatchSize) !== leaving) return;
      calls.delete(maxBatchSize);
      if (calls.size === 0) this.#gathering.delete(id);
    });
    this.#gathering.set(id, calls.set(maxBatchSize, call));
    call.enqueue();
    return call;
  }

  /** A caller that is alone gets copies too, so that a value which cannot be copied shows in development. */
  #copy(values: unknown[]): unknown[] | Promise<unknown[]> {
    const { title } = this.source;
    const { copy } = this.rules;
    if (copy === false) return values;
    const refuse = (cause: unknown): never => {
      const reason = cause instanceof Error ? cause.message : kindOf(cause);
      throw new TypeError(`${title} returned a value that could not be copied: ${reason}`, { cause });
    };
    if (copy !== undefined) {
      const copyOne = async (value: unknown): Promise<unknown> =>
        value === null || value === undefined || value instanceof Error ? value : copy(value);
      return Promise.all(values.map(copyOne)).catch(refuse);
    }
    const instance = findInstance(values);
    if (instance !== undefined) {
      throw new TypeError(
        `${title} returned ${kindOf(instance)}, and an instance of a class cannot be copied for each caller. Return ` +
          'plain rows, or set the option "copy": to a function that copies one value, or to false if callers may share them.',
      );
    }
    try {
      return deepCopy(values);
    } catch (error) {
      return refuse(error);
    }
  }
}

/** An id that is still an object stands for itself, and must not be read as a structure again. */
const idOrToken = ({ id }: Snapshot): unknown => (typeof id === 'object' && id !== null ? Symbol() : id);

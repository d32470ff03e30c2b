import { kindOf } from '../support/validate.js';
import { deepCopy, findInstance } from './copy.js';
import { hosting } from './host.js';
import { idOf, idOfAll, snapshot } from './keys.js';
import type { MergeOptions } from './options.js';
import { type Answer, type Caller, enclosingCall, QueuedCall, type Source } from './queued-call.js';

interface Rules extends MergeOptions {
  readonly maxBatchSize: number;
  readonly isolateBy: (() => unknown) | undefined;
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
    const ids = keys.map(idOf);

    const { values, areShared } = await new Promise<Answer>((resolve, reject) => {
      const caller: Caller = {
        keys: keys.map((key, index) => snapshot(key, ids[index])),
        ids,
        maxBatchSize: Math.min(maxBatchSize, rules.maxBatchSize),
        origins: origin === undefined ? (enclosing?.origins ?? []) : [origin],
        since: performance.now(),
        resolve,
        reject,
      };
      const isNested = enclosing !== undefined;
      const isAlone = isIsolated || origin?.isLastTry || source.changesKeys;
      const call = isAlone ? new QueuedCall(source, args, isNested) : this.#callFor(caller, args, isNested);
      call.add(caller);
      if (isIsolated) call.run(true);
      else if (isAlone) call.enqueue();
    });
    return this.#copy(values, areShared);
  }

  #callFor(caller: Caller, args: unknown[], isNested: boolean): QueuedCall {
    const ids = args.map(idOf);
    // A nested call skips the line, which no caller from outside may do by joining it.
    const id = args.length === 0 ? isNested : idOfAll([isNested, ...ids]);
    const calls = this.#gathering.get(id) ?? new Map<number, QueuedCall>();
    for (const call of calls.values()) if (call.hasRoomFor(caller)) return call;

    const { maxBatchSize } = caller;
    const ownArgs = args.map((arg, index) => snapshot(arg, ids[index]));
    const call = new QueuedCall(this.source, ownArgs, isNested, (leaving) => {
      if (calls.get(maxBatchSize) !== leaving) return;
      calls.delete(maxBatchSize);
      if (calls.size === 0) this.#gathering.delete(id);
    });
    this.#gathering.set(id, calls.set(maxBatchSize, call));
    call.enqueue();
    return call;
  }

  /** A caller that is alone is held to the same rules, so that a value which cannot be copied shows in development. */
  #copy(values: unknown[], areShared: boolean): unknown[] | Promise<unknown[]> {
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
      return areShared ? deepCopy(values) : values;
    } catch (error) {
      return refuse(error);
    }
  }
}

import { LRUCache } from 'lru-cache';
import type { BatchRecord, Observer } from '../dispatch/observer.js';
import { statements } from '../statements/senders.js';
import type { Locate } from './checks/check.js';
import { endProbe, noteStack, probedFrames, probeWithin, readProbe, startProbe } from './io-probe.js';
import { isLazy, watchReads } from './read-watch.js';
import { appFrames, captureStack } from './stack.js';
import { StatementLines } from './statement-lines.js';

/** How many calls of a field are probed. If only others do I/O, as many again are, until one has been caught. */
const PROBES = 3;

/** Finds the lines of one server's code that findings are about. Each costs a stack trace once. */
export class Locator implements Locate {
  /** Loader names, and so these keys, can come from arguments. */
  readonly #lines = new LRUCache<string, { readonly location: string | undefined }>({ max: 2000 });
  readonly #ownIo = new Map<string, string | undefined>();
  readonly #probesLeft = new LRUCache<string, number>({ max: 4000 });
  /** The fields whose resolvers have been seen to return a query builder. */
  readonly #lazy = new Set<string>();
  readonly #statements = new StatementLines();
  readonly #functions = new LRUCache<string, { readonly location: string | undefined }>({ max: 2000 });

  here(key: string): string | undefined {
    if (!this.#lines.has(key)) this.#lines.set(key, { location: appFrames(captureStack())[0]?.location });
    return this.#lines.get(key)?.location;
  }

  ownIoOf(field: string): string | undefined {
    return this.#ownIo.get(field);
  }

  noteStatement(subject: string, shape: string, call: object): void {
    if (!this.#statements.note(subject, shape, call)) this.#probesLeft.set(subject, PROBES);
  }

  statementOf(subject: string, shape: string): string | undefined {
    return this.#statements.find(subject, shape);
  }

  functionOf(loader: string): string | undefined {
    return this.#functions.get(loader)?.location;
  }

  isForeign(loader: string): boolean {
    return this.#functions.has(loader) && this.functionOf(loader) === undefined;
  }

  #takeProbe(name: string): boolean {
    const left = this.#probesLeft.get(name) ?? PROBES;
    if (left > 0) this.#probesLeft.set(name, left - 1);
    return left > 0;
  }

  /** Probes the resolvers and batch functions of one request. */
  observer(): Observer {
    const probed = new Set<object>();
    const ofBatches = new WeakMap<BatchRecord, object>();
    const watches = new Map<object, (() => void)[]>();
    return {
      onCall: (call) => {
        const field = call.site?.name as string;
        // After an error, resolvers may go on although their request has ended, and nothing would end their probes.
        if (call.owner.operation === undefined || !this.#takeProbe(field) || !startProbe(call, field)) return;
        probed.add(call);
        if (!this.#lazy.has(field)) return;
        // Such a resolver makes no promise. It shows its line when it reads its parent or its arguments.
        watches.set(
          call,
          (call.inputs ?? []).map((input) => watchReads(input, () => noteStack(call))),
        );
      },
      onReturn: (call, result) => {
        if (!probed.has(call)) return;
        for (const stop of watches.get(call) ?? []) stop();
        watches.delete(call);
        // A resolver that freezes what it is given would make the watch last.
        if (
          statements.sources > 0 &&
          isLazy(result) &&
          call.inputs?.every((input) => Object.isExtensible(Object(input)))
        )
          this.#lazy.add(call.site?.name as string);
      },
      onOwnIo: (call) => {
        const field = call.site?.name as string;
        if (statements.sources > 0) return;
        // Of a call that waits twice, the later wait counts. The earlier is more often for something shared.
        if (probed.has(call)) this.#ownIo.set(field, readProbe(call, field.replace(/^.*\./, '')));
        else if (!this.#ownIo.has(field)) this.#probesLeft.set(field, PROBES);
      },
      aroundBatch: (batch, run) =>
        batch.mayBeQueued || !this.#takeProbe(batch.loader)
          ? run()
          : probeWithin(batch.loader, run, (call) => ofBatches.set(batch, call) && probed.add(call)),
      onBatch: (batch) => {
        const stacks = probedFrames(ofBatches.get(batch) ?? {});
        if (stacks === undefined || this.functionOf(batch.loader) !== undefined) return;
        this.#functions.set(batch.loader, {
          location: stacks.at(-1)?.findLast(({ isAsync }) => !isAsync)?.location,
        });
      },
      onEnd() {
        for (const call of probed) endProbe(call);
        probed.clear();
      },
    };
  }
}

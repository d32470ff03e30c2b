import { LRUCache } from 'lru-cache';
import type { ObservedCall, Observer } from '../dispatch/observer.js';
import type { Locate } from './checks/check.js';
import { endProbe, readProbe, startProbe } from './io-probe.js';
import { appFrames, captureStack } from './stack.js';

/** How many calls of a field are probed. If only others do I/O, as many again are, until one has been caught. */
const PROBES = 3;

/** Finds the lines of one server's code that findings are about. Each costs a stack trace once. */
export class Locator implements Locate {
  /** Loader names, and so these keys, can come from arguments. */
  readonly #lines = new LRUCache<string, { readonly location: string | undefined }>({ max: 2000 });
  readonly #ownIo = new Map<string, string | undefined>();
  readonly #probesLeft = new Map<string, number>();

  here(key: string): string | undefined {
    if (!this.#lines.has(key)) this.#lines.set(key, { location: appFrames(captureStack())[0]?.location });
    return this.#lines.get(key)?.location;
  }

  ownIoOf(field: string): string | undefined {
    return this.#ownIo.get(field);
  }

  /** Probes the resolvers of one request. */
  observer(): Observer {
    const probed = new Set<ObservedCall>();
    return {
      onCall: (call) => {
        const field = call.site?.name as string;
        const left = this.#ownIo.has(field) ? 0 : (this.#probesLeft.get(field) ?? PROBES);
        // After an error, resolvers may go on although their request has ended, and nothing would end their probes.
        if (left === 0 || call.owner.operation === undefined) return;
        this.#probesLeft.set(field, left - 1);
        if (startProbe(call)) probed.add(call);
        else this.#ownIo.set(field, undefined);
      },
      onOwnIo: (call) => {
        const field = call.site?.name as string;
        // Of a call that waits twice, the later wait counts. The earlier is more often for something shared.
        if (probed.has(call)) this.#ownIo.set(field, readProbe(call, field.replace(/^.*\./, '')));
        else if (!this.#ownIo.has(field)) this.#probesLeft.set(field, PROBES);
      },
      onEnd() {
        for (const call of probed) endProbe(call);
        probed.clear();
      },
    };
  }
}

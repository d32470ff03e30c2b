import type { BatchRecord, ObservedLoader } from '../../dispatch/observer.js';
import type { BatchReason } from '../../dispatch/work.js';
import { contextPerOperation, type Finding, located, splitByMaxWait, unmatchedRows } from '../findings.js';
import type { Check, Locate } from './check.js';

interface LoaderLog {
  location: string | undefined;
  unmatchedRows: number;
  /** Its first batch that `maxWaitMs` released. */
  forced?: { readonly wave: number; readonly reason: BatchReason };
  isSplit: boolean;
}

/** Finds what the plugin's own records show: a wait that ran out, rows without a key, a `context` that is not shared. */
export class BatchCheck implements Check {
  readonly #loaders = new Map<string, LoaderLog>();
  #context: Finding[] = [];

  constructor(private readonly locate?: Locate) {}

  onContextPerOperation(cause: 'params' | 'partitionBy'): void {
    this.#context = [contextPerOperation(cause)];
  }

  onLoad({ name }: ObservedLoader): void {
    if (!this.#loaders.has(name)) this.#log(name).location = this.locate?.here(`load ${name}`);
  }

  aroundBatch({ loader, wave, reason }: BatchRecord, call: () => unknown): unknown {
    const log = this.#log(loader);
    if (log.forced !== undefined && wave > log.forced.wave && reason !== 'retry') log.isSplit = true;
    if (reason.startsWith('maxWait')) log.forced ??= { wave, reason };
    return call();
  }

  onBatch(batch: BatchRecord): void {
    this.#log(batch.loader).unmatchedRows += batch.unmatchedRows;
  }

  findings(): Finding[] {
    const findings = [...this.#context];
    for (const [name, { forced, isSplit, unmatchedRows: rows, location }] of this.#loaders) {
      if (forced && isSplit) findings.push(located(splitByMaxWait(name, forced.reason), location));
      if (rows > 0) findings.push(located(unmatchedRows(name, rows), location));
    }
    return findings;
  }

  clear(): void {
    this.#loaders.clear();
  }

  #log(loader: string): LoaderLog {
    const log = this.#loaders.get(loader) ?? { location: undefined, unmatchedRows: 0, isSplit: false };
    this.#loaders.set(loader, log);
    return log;
  }
}

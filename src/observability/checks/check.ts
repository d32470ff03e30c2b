import type { Observer } from '../../dispatch/observer.js';
import type { Finding } from '../findings.js';

/** A finding of needless calls of a loader. What those calls sent is known to another check. */
export interface CallsFinding extends Finding {
  readonly calls?: { readonly loaders: readonly string[]; readonly times: number };
}

/** Gathers the evidence for some kinds of finding, in one request. */
export interface Check extends Observer {
  findings(): CallsFinding[];
  /** Forgets the evidence, for the next event of a subscription. */
  clear(): void;
}

/** Finds places in the app's code. What it has found once, it remembers by `key`. */
export interface Locate {
  /** The line that is now calling into the plugin. */
  here(key: string): string | undefined;
  /** The line at which a field was seen to wait for I/O of its own. */
  ownIoOf(field: string): string | undefined;
  /** `call` is sending a statement now. */
  noteStatement(subject: string, shape: string, call: object): void;
  statementOf(subject: string, shape: string): string | undefined;
  /** Where a loader's batch function is, if that is the app's own code. */
  functionOf(loader: string): string | undefined;
  /** Whether its function has been seen to run, and none of that was the app's code. */
  isForeign(loader: string): boolean;
}

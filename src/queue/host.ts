// The queue knows nothing of GraphQL. Where the plugin is in use, it takes part through this interface alone.
import { processWide } from '../support/runtime.js';
import type { Outcome } from './outcome.js';

/** Stands for one merged function. */
export interface Merged {
  /** Empty if the function has no name and was given none. */
  readonly name: string;
}

/** What the host knows of one caller, such as its operation. */
export interface Origin {
  /** Whether the call must run alone, as a mutation's must. */
  readonly isIsolated: boolean;
  /** Whether it is the host's own second try. To merge that again would multiply the calls of an outage. */
  readonly isLastTry?: boolean;
}

/** A call that is leaving. */
export interface Departure<Known extends Origin> {
  readonly merged: Merged;
  readonly keys: readonly unknown[];
  /** A call that a merged function makes has the origins of all that function's callers. */
  readonly callers: readonly { readonly keys: readonly unknown[]; readonly origins: readonly Known[] }[];
  readonly waitedMs: number;
  readonly slots: { readonly taken: number; readonly limit: number };
  readonly isIsolated: boolean;
  readonly isSecondTry: boolean;
}

export interface Host<Known extends Origin = Origin> {
  /** Asked in the caller's async-local state. Gives nothing for code that is not the host's. */
  originOfCaller(merged: Merged): Known | undefined;
  /** Must run `call` once and return its promise. */
  aroundCall(departure: Departure<Known>, call: () => Promise<Outcome>): Promise<Outcome>;
}

export const hosting: { host: Host | undefined; hasQueues: boolean } = processWide('queueHost', () => ({
  host: undefined,
  hasQueues: false,
}));

/** The property under which the function that `merge` returns has its `Merged`. */
export const MERGED: unique symbol = Symbol.for('envelop-batch-dispatch.merged');

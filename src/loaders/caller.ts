import type { AsyncResource } from 'node:async_hooks';
import type { KeyOwners } from './owners.js';

/** Loads that wait for a stretch of a fetch's keys. A fetch answers each of its callers once. */
export interface Caller {
  /** Where its keys begin among the fetch's. */
  readonly offset: number;
  /** One for each of its keys. */
  readonly owners: KeyOwners;
  /** DataLoader would have put the keys of one tick in one call, so a second try keeps them together too. */
  readonly tick?: object | undefined;
  /** The async-local state that its keys are to be fetched in. */
  readonly state?: AsyncResource | undefined;
  /** Whether it must get all its values at one moment, even if they come from several second tries. */
  readonly settlesTogether?: boolean;
  /** A value may be an `Error` or a promise. */
  resolve(values: readonly unknown[]): void;
  reject(error: unknown): void;
  /** Takes the key at a position out of its loader's cache. */
  evict(position: number): void;
}

/** How a fetch has ended for one caller. */
export type Answer =
  { readonly values: readonly unknown[] } | { readonly values?: undefined; readonly error: unknown };

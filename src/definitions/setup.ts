import type { LoaderSetup } from '../loaders/setup.js';
import type { Cache } from './cache.js';
import type { LoaderEnv, Source } from './source.js';

/** How one instance of a definition works. */
export interface DefinitionSetup extends LoaderSetup {
  readonly source: Source;
  /** Whether anything is cached. */
  readonly caches: boolean;
  /** Makes a cache that may outlive the request, to be used in place of a `Map` outside transactions. */
  lastingCache?(): Cache;
  /** What its function gets in place of an operation's context and signal. */
  env?(): LoaderEnv;
  readonly cacheKeyFn?: (key: unknown) => unknown;
  /** Compare the results of `cacheKeyFn` by identity instead of by structure. */
  readonly byIdentity?: boolean;
  readonly timeoutMs?: number;
}

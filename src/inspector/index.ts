import type { Plugin } from '@envelop/core';
import { observerPlugin } from '../observability/events.js';
import { type IgnoredFindings, ignoreRule, unlessIgnored } from '../observability/ignore.js';
import { aBoolean, aCount, aFunction, checkOptions } from '../support/validate.js';
import { accessBy, isForLoopback } from './access.js';
import { History } from './history.js';
import { recordInto } from './recording.js';
import { routes } from './routes.js';

export { noteQuery } from '../statements/note.js';
export { watchQueries } from '../statements/watch-queries.js';

export interface BatchInspectorOptions {
  /**
   * Says who may see the page, by giving `true`. Without it, the page is served only for a loopback `Host`, and with
   * `NODE_ENV=production` the plugin does nothing at all.
   */
  authorize?: (request: Request) => boolean | PromiseLike<boolean>;
  /**
   * How many recent requests are kept in memory.
   * @default 100
   */
  keep?: number;
  /**
   * Sends each finding to `console.warn`, once per kind and subject.
   * @default true outside production
   */
  log?: boolean;
  /** Findings to leave out of the page and the log. */
  ignore?: IgnoredFindings;
}

const OWNER = 'useBatchInspector';

/**
 * Shows the server's own batching at `GET /graphql?batching`. List it beside `useBatchDispatch`.
 *
 * @example
 * ```ts
 * import { useBatchDispatch } from 'envelop-batch-dispatch';
 * import { useBatchInspector } from 'envelop-batch-dispatch/inspector';
 *
 * const plugins = [useBatchDispatch({ adopt: true, keepCaches: true }), useBatchInspector()];
 * ```
 */
export function useBatchInspector(options: BatchInspectorOptions = {}): Plugin {
  const rules = { authorize: aFunction, keep: aCount, log: aBoolean, ignore: ignoreRule };
  const isProduction = process.env.NODE_ENV === 'production';
  const { authorize, keep = 100, log = !isProduction, ignore } = checkOptions(OWNER, options, rules);
  if (isProduction && authorize === undefined) return {};
  const history = new History(keep);
  return {
    ...observerPlugin(OWNER, recordInto(history, log, unlessIgnored(OWNER, ignore))),
    ...routes(history, accessBy(authorize ?? isForLoopback)),
  } as Plugin;
}

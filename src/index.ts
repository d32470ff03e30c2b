export type { LoaderDefinition } from './definitions/definition.js';
export {
  batchLoader,
  type CacheLoaderOptions,
  cacheLoader,
  type FetchOnce,
  fetchOnce,
  groupLoader,
  mappedLoader,
  type RowLoaderOptions,
} from './definitions/definitions.js';
export { getLoader } from './definitions/get-loader.js';
export type { LoaderDefaults, LoaderOptions, QueueOptions } from './definitions/options.js';
export {
  type ProjectionEnv,
  type ProjectionLoader,
  projectionLoader,
} from './definitions/projection-loader.js';
export type { LoaderEnv, QueuedEnv } from './definitions/source.js';
export type { DispatchPolicy } from './dispatch/policies.js';
export type { BatchReason } from './dispatch/work.js';
export {
  type GlobalLoaderDefinition,
  type GlobalLoaderOptions,
  globalLoader,
} from './global/global-loader.js';
export type { LoaderStore } from './global/store-client.js';
export type { BatchEvent } from './observability/events.js';
export type { Finding } from './observability/findings.js';
export type { IgnoredFindings } from './observability/ignore.js';
export type { BatchingReport } from './observability/report.js';
export type { BatchDispatchOptions, LoaderContext, StrategyName } from './plugin/options.js';
export { runBatch } from './plugin/run-batch.js';
export { useBatchDispatch } from './plugin/use-batch-dispatch.js';
export * from './queue/index.js';
export {
  type BatchFieldResolver,
  type BatchResolverEnv,
  type BatchResolverOptions,
  batchResolver,
} from './resolvers/batch-resolver.js';
export type { Connection } from './resolvers/connection.js';
export { type ConnectionOptions, connectionResolver } from './resolvers/connection-resolver.js';
export { connectionTypeDefs } from './resolvers/connection-type-defs.js';
export type { CursorEncoder } from './resolvers/cursor.js';
export { fieldResult } from './resolvers/field-result.js';
export type { ConnectionArgs, Page } from './resolvers/page.js';
export type { ResolverFn } from './resolvers/resolver-fn.js';
export { type LookAhead, lookAhead, type SelectedField } from './selection/look-ahead.js';
export type { FieldResult } from './support/field-result.js';
export { getLocalContext } from './tracking/field-results.js';

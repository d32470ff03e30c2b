export type { EdgeOptions, KeysetEdge, KeysetResolver } from './keyset-connection.js';
export { keysetConnection } from './keyset-connection.js';
export type { KeysetOptions, KeyValue } from './options.js';
export type { SortKey } from './sort.js';
export { type SqlCondition, type SqlFragment, type SqlPart, sql } from './sql.js';

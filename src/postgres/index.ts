export { keysetConnection } from './keyset-connection.js';
export type { SortKey } from './sort.js';
export { type SqlFragment, sql } from './sql.js';

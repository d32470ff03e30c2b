import type { ObservedCall } from '../../dispatch/observer.js';

/** `@graphql-tools/delegate` marks each object that a subgraph has sent with this. */
const FROM_SUBGRAPH = Symbol.for('subschemaErrors');

/** Whether a gateway may be resolving the call. It batches such calls by itself, below a DataLoader for each parent. */
export const hasDelegatedParent = ({ inputs }: ObservedCall): boolean => FROM_SUBGRAPH in Object(inputs?.[0]);

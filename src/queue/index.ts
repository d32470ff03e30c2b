export { type CallQueue, createCallQueue, type MergedFunction } from './call-queue.js';
export type { CallEvent, CallQueueOptions, MergeOptions } from './options.js';

export {
  type BatchRecorder,
  type RecordBatchesOptions,
  type RecordedBatch,
  recordBatches,
} from './record-batches.js';
export { type LoaderHarness, testLoader } from './test-loader.js';

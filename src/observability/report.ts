import type { Coordinator } from '../dispatch/coordinator.js';
import type { BatchRecord, ObservedLoader, Observer } from '../dispatch/observer.js';
import type { BatchReason } from '../dispatch/work.js';
import { ensure } from '../support/maps.js';
import { Diagnosis } from './diagnosis.js';
import type { Finding } from './findings.js';

interface LoaderCounts {
  loads: number;
  cacheHits: number;
  batches: number;
  keys: number;
  /** Keys that failed. */
  errors: number;
}

interface Wave {
  readonly wave: number;
  readonly reason: BatchReason;
  /** Since the request's first operation reached the plugin. */
  readonly startMs: number;
  readonly batches: { loader: string; keyCount: number; waitedMs: number; durationMs: number }[];
}

/** What `extensions.batching` holds: counts and times, never keys or values. */
export interface BatchingReport {
  loaders: Record<string, LoaderCounts>;
  waves: Wave[];
  findings: Finding[];
}

const noCounts = (): LoaderCounts => ({ loads: 0, cacheHits: 0, batches: 0, keys: 0, errors: 0 });
const round = (ms: number): number => Math.round(ms * 100) / 100;

/** A coordinator's one recorder. It listens from the first time that it is asked for. */
export function recorderOf(coordinator: Coordinator): Recorder {
  const { observers = [] } = coordinator;
  const recorder = observers.find((observer) => observer instanceof Recorder) ?? new Recorder();
  if (!observers.includes(recorder)) coordinator.observe([recorder, ...recorder.diagnosis.checks]);
  return recorder;
}

/** Gathers the report of one coordinator. */
export class Recorder implements Observer {
  readonly diagnosis = new Diagnosis();
  readonly #loaders = new Map<string, LoaderCounts>();
  readonly #waves = new Map<number, Wave>();
  /** The loads of a loader that ends in a merged function are counted with that function's calls. */
  readonly #mergedNames = new Map<string, string>();
  #startedAt = performance.now();
  #report: BatchingReport = { loaders: {}, waves: [], findings: [] };

  onLoad({ name }: ObservedLoader, isCacheHit: boolean): void {
    const counts = this.#countsOf(name);
    counts.loads++;
    if (isCacheHit) counts.cacheHits++;
  }

  onBatchQueued({ loader }: BatchRecord, mergedName: string): void {
    if (mergedName !== '' && !this.#mergedNames.has(loader)) this.#mergedNames.set(loader, mergedName);
  }

  onBatch(batch: BatchRecord): void {
    const { loader, keys, wave, reason } = batch;
    const counts = this.#countsOf(loader);
    counts.batches++;
    counts.keys += keys.length;
    counts.errors += batch.failedKeys;

    const startMs = round(batch.startedAt - this.#startedAt);
    const entry = this.#waves.get(wave) ?? { wave, reason, startMs, batches: [] };
    const times = { waitedMs: round(batch.waitedMs), durationMs: round(batch.durationMs) };
    entry.batches.push({ loader, keyCount: keys.length, ...times });
    this.#waves.set(wave, entry);
  }

  /** Always the same object, brought up to date: an operation that ended early still shows the whole request. */
  report(): BatchingReport {
    return Object.assign(this.#report, {
      loaders: Object.fromEntries(this.#totals()),
      waves: [...this.#waves.values()].sort((a, b) => a.wave - b.wave),
      // Clients read this, and a shape tells them of tables and hosts.
      findings: this.diagnosis.findings().map(({ statement: _shape, ...finding }) => finding),
    });
  }

  /** Starts a new report, for the next event of a subscription. */
  restart(): void {
    for (const log of [this.#loaders, this.#waves, this.diagnosis]) log.clear();
    this.#startedAt = performance.now();
    this.#report = { loaders: {}, waves: [], findings: [] };
  }

  #totals(): Map<string, LoaderCounts> {
    const totals = new Map<string, LoaderCounts>();
    for (const [name, counts] of this.#loaders) {
      const total = ensure(totals, this.#mergedNames.get(name) ?? name, noCounts);
      for (const key of Object.keys(counts) as (keyof LoaderCounts)[]) total[key] += counts[key];
    }
    return totals;
  }

  #countsOf(loader: string): LoaderCounts {
    return ensure(this.#loaders, loader, noCounts);
  }
}

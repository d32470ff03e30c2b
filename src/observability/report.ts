import type { GraphQLResolveInfo } from 'graphql';
import type { Coordinator } from '../dispatch/coordinator.js';
import type { BatchRecord, Observer } from '../dispatch/observer.js';
import type { BatchReason } from '../dispatch/work.js';
import {
  contextPerOperation,
  definedPerItem,
  type Finding,
  type InPlace,
  nPlusOne,
  type OwnIo,
  splitByMaxWait,
  uncoordinated,
  unmatchedRows,
} from './findings.js';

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

interface LoaderLog {
  readonly counts: LoaderCounts;
  unmatchedRows: number;
  lastWave: number;
  /** Its first batch that `maxWaitMs` released. */
  forced?: Pick<BatchRecord, 'wave' | 'reason'>;
}

const round = (ms: number): number => Math.round(ms * 100) / 100;

/** A coordinator's one recorder. It listens from the first time that it is asked for. */
export function recorderOf(coordinator: Coordinator): Recorder {
  const { observers = [] } = coordinator;
  const recorder = observers.find((observer) => observer instanceof Recorder) ?? new Recorder();
  if (!observers.includes(recorder)) coordinator.observers = [...observers, recorder];
  return recorder;
}

/** Gathers the report of one coordinator. */
export class Recorder implements Observer {
  readonly #loaders = new Map<string, LoaderLog>();
  readonly #waves = new Map<number, Wave>();
  readonly #ownIo = new Map<string, OwnIo>();
  /** The DataLoaders that `adopt` would coordinate, each with the fields that used it. */
  readonly #outside = new Map<string, Set<string>>();
  /** Their answers look like I/O of the field's own. */
  readonly #fieldsWithOutsideLoader = new Set<string | undefined>();
  readonly #definedInPlace = new Map<object, Map<string, InPlace>>();
  #contextFindings: Finding[] = [];
  #startedAt = performance.now();
  #report: BatchingReport = { loaders: {}, waves: [], findings: [] };

  onLoad(loader: string, cacheHit: boolean): void {
    const { counts } = this.#log(loader);
    counts.loads++;
    if (cacheHit) counts.cacheHits++;
  }

  onBatch(batch: BatchRecord): void {
    const { loader, keys, wave, reason } = batch;
    const log = this.#log(loader);
    log.counts.batches++;
    log.counts.keys += keys.length;
    log.counts.errors += batch.failedKeys;
    log.unmatchedRows += batch.unmatchedRows;
    if (reason !== 'retry') log.lastWave = Math.max(log.lastWave, wave);
    if (reason.startsWith('maxWait') && wave < (log.forced?.wave ?? wave + 1)) log.forced = { wave, reason };

    const startMs = round(batch.startedAt - this.#startedAt);
    const entry = this.#waves.get(wave) ?? { wave, reason, startMs, batches: [] };
    const times = { waitedMs: round(batch.waitedMs), durationMs: round(batch.durationMs) };
    entry.batches.push({ loader, keyCount: keys.length, ...times });
    this.#waves.set(wave, entry);
  }

  onDefinedInPlace(loader: string, identity: string, position: { readonly field?: string }): void {
    const byIdentity = this.#definedInPlace.get(position) ?? new Map<string, InPlace>();
    const { count = 0 } = byIdentity.get(identity) ?? {};
    this.#definedInPlace.set(
      position,
      byIdentity.set(identity, { loader, field: position.field, count: count + 1 }),
    );
  }

  onContextPerOperation(cause: 'params' | 'partitionBy'): void {
    this.#contextFindings = [contextPerOperation(cause)];
  }

  onOutsideLoad(loader: string, field: string | undefined, needsAdopt: boolean): void {
    this.#fieldsWithOutsideLoader.add(field);
    if (!needsAdopt) return;
    const fields = this.#outside.get(loader) ?? new Set<string>();
    this.#outside.set(loader, field === undefined ? fields : fields.add(field));
  }

  onOutsideWork(field: unknown, turn: number): void {
    const info = field as GraphQLResolveInfo;
    let path: GraphQLResolveInfo['path'] | undefined = info.path;
    while (path !== undefined && typeof path.key !== 'number') path = path.prev;
    if (path === undefined) return;
    const name = `${info.parentType.name}.${info.fieldName}`;
    const io = this.#ownIo.get(name) ?? { items: new Set(), turns: new Set() };
    io.items.add(info.path);
    io.turns.add(turn);
    this.#ownIo.set(name, io);
  }

  /** Always the same object, brought up to date: an operation that ended early still shows the whole request. */
  report(): BatchingReport {
    const logs = [...this.#loaders];
    return Object.assign(this.#report, {
      loaders: Object.fromEntries(logs.map(([name, log]) => [name, { ...log.counts }])),
      waves: [...this.#waves.values()].sort((a, b) => a.wave - b.wave),
      findings: [
        ...this.#contextFindings,
        ...[...this.#definedInPlace.values()].flatMap((byIdentity) =>
          [...byIdentity.values()].flatMap(definedPerItem),
        ),
        ...[...this.#outside].map(([loader, fields]) => uncoordinated(loader, fields)),
        ...[...this.#ownIo].flatMap(([field, io]) =>
          this.#fieldsWithOutsideLoader.has(field) ? [] : nPlusOne(field, io),
        ),
        ...logs.flatMap(([name, { forced, lastWave }]) =>
          forced && lastWave > forced.wave ? splitByMaxWait(name, forced.reason) : [],
        ),
        ...logs.flatMap(([name, log]) => unmatchedRows(name, log.unmatchedRows)),
      ],
    });
  }

  /** Starts a new report, for the next event of a subscription. */
  restart(): void {
    for (const log of [
      this.#loaders,
      this.#waves,
      this.#definedInPlace,
      this.#ownIo,
      this.#outside,
      this.#fieldsWithOutsideLoader,
    ])
      log.clear();
    this.#startedAt = performance.now();
    this.#report = { loaders: {}, waves: [], findings: [] };
  }

  #log(loader: string): LoaderLog {
    let log = this.#loaders.get(loader);
    if (log === undefined) {
      log = {
        counts: { loads: 0, cacheHits: 0, batches: 0, keys: 0, errors: 0 },
        unmatchedRows: 0,
        lastWave: 0,
      };
      this.#loaders.set(loader, log);
    }
    return log;
  }
}

import type {
  BatchRecord,
  ObservedCall,
  ObservedLoader,
  ObservedStatement,
  Observer,
} from '../dispatch/observer.js';
import { subjectOf } from '../observability/checks/statements.js';
import type { Finding } from '../observability/findings.js';
import { statements } from '../statements/senders.js';
import { ensure } from '../support/maps.js';
import type { BatchRow, InspectedRequest, LoaderTotals, OwnIoRow, Row, StatementRow } from './data.js';
import { wasHeld, whyItLeft } from './reasons.js';

// A client chooses the size of its request, so each list is cut. The totals count everything.
const MOST_ROWS = 200;
export const MOST_ITEMS = 50;
const MOST_NAMES_IN_A_ROW = 12;
const MOST_SPANS = 20;
/** A client may send any text as an operation's name. */
const GRAPHQL_NAME = /^[_a-z]\w*$/i;

type Describe = Parameters<Required<Observer>['onOperation']>[1];
type Traced = Omit<InspectedRequest, 'id' | 'at' | 'isEvent' | 'savedCalls' | 'findings'>;

const few = (names: Iterable<string>): string[] => [...new Set(names)].slice(0, MOST_NAMES_IN_A_ROW);

/** The rows and totals of one request, or of one event. */
class Log {
  startedAt = performance.now();
  readonly rows: Row[] = [];
  readonly ownIo = new Map<string, OwnIoRow>();
  readonly senders = new Set<string>();
  readonly statementRows = new Map<string, StatementRow>();
  readonly loaders = new Map<string, LoaderTotals>();
  /** By loader, for the batches that do not know their fields, as a global loader's. */
  readonly callers = new Map<string, Set<string>>();
  omittedRows = 0;
  calls = 0;
  ownIoCalls = 0;
  statements = 0;
  statementsCountedElsewhere = 0;

  add(row: Row): void {
    if (this.rows.length < MOST_ROWS) this.rows.push(row);
    else this.omittedRows++;
  }

  count({ loader, keyCount, heldMs, isCountedElsewhere }: BatchRow, times: number): void {
    const totals = ensure(
      this.loaders,
      loader,
      (): LoaderTotals => ({ loader, calls: 0, keys: 0, heldMs: 0 }),
    );
    this.calls += times;
    totals.calls += times;
    if (isCountedElsewhere) totals.callsCountedElsewhere = (totals.callsCountedElsewhere ?? 0) + times;
    totals.keys += times * keyCount;
    totals.heldMs += times * heldMs;
    if (totals.calls <= 0) this.loaders.delete(loader);
  }

  withdraw(row: BatchRow): void {
    const index = this.rows.lastIndexOf(row);
    // It may belong to the log of an earlier event.
    if (index === -1 && this.omittedRows === 0) return;
    if (index === -1) this.omittedRows--;
    else this.rows.splice(index, 1);
    this.count(row, -1);
  }
}

/** Records what one request's waterfall shows. */
export class Trace implements Observer {
  readonly #operations = new Map<object, { readonly number: number; readonly describe: Describe }>();
  readonly #rowsInFlight = new WeakMap<BatchRecord, BatchRow>();
  #log = new Log();

  onOperation(owner: object, describe: Describe): void {
    this.#operations.set(owner, { number: this.#operations.size + 1, describe });
  }

  onLoad({ name }: ObservedLoader, _isCacheHit: boolean, call: ObservedCall | undefined): void {
    const { callers } = this.#log;
    callers.set(
      name,
      (callers.get(name) ?? new Set<string>()).add(call?.site?.name ?? 'a context factory or hook'),
    );
  }

  aroundBatch(batch: BatchRecord, call: () => unknown): unknown {
    const log = this.#log;
    const { loader, reason } = batch;
    const { callers, owners } = batch.origins();
    const heldMs = wasHeld(batch) ? batch.waitedMs : 0;
    const row: BatchRow = {
      kind: 'batch',
      loader,
      keyCount: batch.keys.length,
      fields: few(callers.length > 0 ? callers : (log.callers.get(loader) ?? [])),
      operations: few(owners.flatMap((owner) => this.#nameOf(owner))),
      reason,
      why: whyItLeft(batch),
      startMs: Math.max(0, batch.startedAt - heldMs - log.startedAt),
      heldMs,
      failedKeys: 0,
      ...(batch.queued && {
        callers: batch.queued.callers,
        isCountedElsewhere: !batch.queued.isFirst,
        queue: {
          waitedMs: batch.queued.waitedMs,
          slotsInUse: batch.queued.slotsInUse,
          slots: batch.queued.slots,
        },
      }),
    };
    log.add(row);
    this.#rowsInFlight.set(batch, row);
    log.count(row, 1);
    return call();
  }

  onBatchQueued(batch: BatchRecord): void {
    const row = this.#rowsInFlight.get(batch);
    if (row !== undefined) this.#log.withdraw(row);
  }

  onBatch(batch: BatchRecord): void {
    Object.assign(this.#rowsInFlight.get(batch) ?? {}, {
      // Others may have joined its keys while it was in flight.
      operations: few(batch.origins().owners.flatMap((owner) => this.#nameOf(owner))),
      callMs: batch.durationMs,
      failedKeys: batch.failedKeys,
    });
  }

  onStatement(statement: ObservedStatement): void {
    const log = this.#log;
    const { shape, timing, operations } = statement;
    const subject = subjectOf(statement);
    const startMs = Math.max(0, timing.startedAt - log.startedAt);
    log.statements++;
    if (!statement.isFirst) log.statementsCountedElsewhere++;
    log.senders.add(subject);
    if (!log.statementRows.has(`${subject} ${shape}`)) {
      const row: StatementRow = {
        kind: 'statement',
        subject,
        shape,
        operations: [],
        count: 0,
        startMs,
        spans: [],
        isShared: false,
        isNPlusOne: false,
      };
      log.add(row);
      if (log.rows.at(-1) !== row) return;
      log.statementRows.set(`${subject} ${shape}`, row);
    }
    const row = log.statementRows.get(`${subject} ${shape}`) as StatementRow;
    row.count++;
    row.isShared ||= statement.isShared;
    row.operations.splice(
      0,
      MOST_NAMES_IN_A_ROW,
      ...few([...row.operations, ...operations.flatMap((owner) => this.#nameOf(owner))]),
    );
    timing.onEnd.push(() => addSpan(row.spans, startMs, performance.now() - log.startedAt));
  }

  onOwnIo({ site, owner, since }: ObservedCall): void {
    const log = this.#log;
    const field = site?.name as string;
    // Statements that are seen replace the guess.
    if (statements.sources > 0 || log.senders.has(field)) return;
    const [start, end] = [Math.max(0, since - log.startedAt), performance.now() - log.startedAt];
    let row = log.ownIo.get(field);
    if (row === undefined) {
      row = { kind: 'ownIo', field, operations: [], count: 0, startMs: start, spans: [], isNPlusOne: false };
      log.ownIo.set(field, row);
      log.add(row);
    }
    log.ownIoCalls++;
    row.count++;
    row.startMs = Math.min(row.startMs, start);
    row.operations.splice(0, MOST_NAMES_IN_A_ROW, ...few([...row.operations, ...this.#nameOf(owner)]));
    addSpan(row.spans, start, end);
  }

  /** What has been recorded so far. */
  read(findings: readonly Finding[]): Traced {
    const { startedAt, rows, ownIo, loaders, omittedRows, calls, ownIoCalls } = this.#log;
    const { statements: count, statementsCountedElsewhere: countedElsewhere } = this.#log;
    const isWatched = statements.sources > 0;
    for (const { kind, subject, statement } of findings) {
      if (kind !== 'N_PLUS_ONE') continue;
      // By shape alone, since a finding about a field may stand for its loader's statements, or other fields' too.
      for (const row of rows)
        if (
          row.kind === 'statement'
            ? row.shape === statement
            : row === ownIo.get(subject) && statement === undefined
        )
          Object.assign(row, { isNPlusOne: true });
    }
    return {
      operations: [...this.#operations.keys()].slice(0, MOST_ITEMS).flatMap((owner) => this.#nameOf(owner)),
      operationCount: this.#operations.size,
      durationMs: performance.now() - startedAt,
      calls,
      ownIoCalls,
      ...((isWatched || count > 0) && { statements: { count, countedElsewhere, isWatched } }),
      rows: rows.toSorted((a, b) => a.startMs - b.startMs),
      omittedRows,
      loaders: [...loaders.values()].sort((a, b) => b.calls - a.calls).slice(0, MOST_ITEMS),
    };
  }

  clear(): void {
    this.#log = new Log();
  }

  /** Nothing, for another request's operation. */
  #nameOf(owner: object): string[] {
    const operation = this.#operations.get(owner);
    if (operation === undefined) return [];
    const { name, type = 'operation' } = operation.describe();
    const unnamed = this.#operations.size > 1 ? `${type} ${operation.number}` : `unnamed ${type}`;
    return [typeof name === 'string' && GRAPHQL_NAME.test(name) ? name : unnamed];
  }
}

/** Spans come in the order of their ends, so a new one can only overlap the last ones. */
function addSpan(spans: [number, number][], start: number, end: number): void {
  let from = start;
  while (spans.length >= MOST_SPANS || (spans.at(-1)?.[1] ?? -1) >= from)
    from = Math.min(from, spans.pop()?.[0] ?? from);
  spans.push([from, end]);
}

// The plugin's side of the call queue: which calls run alone, which loaders are timed as one, and what is reported.
import type { BatchRecord, Observer } from '../dispatch/observer.js';
import { type Departure, type Host, hosting, type Merged, type Origin } from '../queue/host.js';
import type { Outcome } from '../queue/outcome.js';
import { exactKey } from '../support/keys.js';
import { ensure } from '../support/maps.js';
import type { Call } from '../tracking/call.js';
import { currentCall, latestOwner } from '../tracking/current-call.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import type { Fetch } from './fetch.js';
import { isFetch, operationsBehind } from './owners.js';
import { observed } from './recording.js';

/** A caller of a merged function that is an operation's code. */
export interface KnownOrigin extends Origin {
  /** Absent if its operation has ended. */
  readonly partition: Partition | undefined;
  /** Absent if a resolver, or a DataLoader that is not adopted, has called. */
  readonly fetch: Fetch | undefined;
  readonly since: number;
  /** Present only while something observes. */
  readonly seen: Seen | undefined;
}

interface Seen {
  /** As the caller's own call would have been recorded. */
  readonly record: BatchRecord;
  /** Each observer, with what it has kept of the caller's async-local state. */
  readonly links: ReadonlyMap<Observer, unknown>;
}

function originOfCaller(merged: Merged): KnownOrigin | undefined {
  const call = currentCall();
  const partition = call?.owner.partition;
  if (call === undefined || partition === undefined) return originOfLeftover(latestOwner());
  if (call.owner.isAside)
    return { isIsolated: false, partition, fetch: undefined, since: 0, seen: undefined };
  const { settings, coordinator } = partition.request;
  const fetch = isFetch(call.owner) ? (call.owner as Fetch) : undefined;
  const observers = fetch ? fetch.recording?.observers : coordinator.observers;
  const seen = observers && {
    record: fetch?.recording?.describe() ?? recordOfDirectCall(call),
    links: new Map(observers.map((observer) => [observer, observer.linkToCaller?.()])),
  };
  if (fetch !== undefined && !fetch.isQueued) {
    fetch.isQueued = true;
    fetch.recording?.withdraw(merged.name);
    if (fetch.setup.ownProfile) fetch.setup.ownProfile.mergedInto = settings.knowledge.mergedFunction(merged);
  }
  const isIsolated =
    operationsBehind(call.owner).some(isMutation) || (settings.isolateBy?.() ?? undefined) !== undefined;
  return { isIsolated, isLastTry: fetch?.isSecondTry, partition, fetch, seen, since: performance.now() };
}

/** The loads of its context factory count too. */
const isMutation = (owner: Owner): boolean =>
  owner.isMutation === true || owner.operation?.type === 'mutation';

/** An operation can end while a resolver goes on, as when a sibling has failed. Its transaction may still be open. */
function originOfLeftover(owner: Owner | undefined): KnownOrigin | undefined {
  const isIsolated =
    owner !== undefined && (isMutation(owner) || (owner.isolateBy?.() ?? undefined) !== undefined);
  return isIsolated
    ? { isIsolated, partition: undefined, fetch: undefined, since: 0, seen: undefined }
    : undefined;
}

const recordOfDirectCall = ({ site, owner }: Call): BatchRecord => ({
  loader: site?.name ?? 'anonymous',
  keys: [],
  wave: 0,
  reason: 'immediate',
  heldFor: undefined,
  origins: () => ({ callers: site ? [site.name] : [], owners: [owner] }),
  waitedMs: 0,
  startedAt: performance.now(),
  durationMs: 0,
  failedKeys: 0,
  unmatchedRows: 0,
});

type Caller = Departure<KnownOrigin>['callers'][number];

/** What one observer is told of a call: the keys, fields and operations of those callers that it observes. */
function recordFor(
  observer: Observer,
  callers: readonly Caller[],
  departure: Departure<KnownOrigin>,
): BatchRecord {
  const seen = callers.flatMap(({ origins }) =>
    origins.flatMap(({ seen }) => (seen?.links.has(observer) ? seen : [])),
  );
  const { record: first } = seen[0] as Seen;
  const startedAt = performance.now();
  const keys = callers.flatMap((caller) => caller.keys);
  const isShared = callers.length < departure.callers.length;
  return {
    ...first,
    loader: departure.merged.name || first.loader,
    keys: isShared ? distinct(keys) : departure.keys,
    reason: departure.isSecondTry ? 'retry' : first.reason,
    origins: () => {
      const origins = seen.map(({ record }) => record.origins());
      return { callers: origins.flatMap((one) => one.callers), owners: origins.flatMap((one) => one.owners) };
    },
    waitedMs: first.waitedMs + startedAt - first.startedAt,
    startedAt,
    mayBeQueued: false,
    isMergeable: false,
    queued: {
      callers: departure.callers.length,
      waitedMs: Math.min(departure.waitedMs, startedAt - first.startedAt),
      slotsInUse: departure.slots.taken,
      slots: departure.slots.limit,
      isIsolated: departure.isIsolated,
      isFirst: departure.callers.find(({ origins }) => origins.some(({ seen }) => seen)) === callers[0],
      links: seen.map(({ links }) => links.get(observer)),
    },
  };
}

function distinct(keys: readonly unknown[]): unknown[] {
  try {
    return [...new Map(keys.map((key) => [exactKey(key, ''), key])).values()];
  } catch {
    return [...new Set(keys)];
  }
}

/** Each observer hears of a call once: a server's of all its callers, and a request's of that request's. */
function aroundCall(departure: Departure<KnownOrigin>, call: () => Promise<Outcome>): Promise<Outcome> {
  const now = performance.now();
  const first = departure.callers[0]?.origins[0]?.partition?.request;
  const last = departure.callers.at(-1)?.origins[0]?.partition?.request;
  first?.settings.knowledge.saturation.noteCall(departure.callers.length, first !== last);
  let byObserver: Map<Observer, Set<Caller>> | undefined;
  for (const caller of departure.callers) {
    for (const { fetch, since, seen } of caller.origins) {
      if (!departure.isSecondTry) fetch?.noteQueueTime(Math.min(now - since, departure.waitedMs));
      if (seen === undefined) continue;
      byObserver ??= new Map();
      for (const observer of seen.links.keys()) ensure(byObserver, observer, () => new Set()).add(caller);
    }
  }
  if (byObserver === undefined) return call();

  const records = [...byObserver].map(([observer, callers]) => ({
    observer,
    record: recordFor(observer, [...callers], departure),
  }));
  const watched = records.reduce((inner, { observer, record }) => observed(observer, record, inner), call);
  return watched().then((outcome) => {
    for (const { observer, record } of records) observer.onBatch?.(finish(record, departure, outcome));
    return outcome;
  });
}

function finish(
  record: BatchRecord,
  { keys, callers }: Departure<KnownOrigin>,
  { values, failure }: Outcome,
): BatchRecord {
  record.durationMs = performance.now() - record.startedAt;
  if (failure !== undefined) {
    // Where second tries follow, only the keys that fail in the end are counted.
    const isFinal = callers.every((caller) => caller.keys.length >= keys.length);
    return Object.assign(record, values ? {} : failure, { failedKeys: isFinal ? record.keys.length : 0 });
  }
  const failed = keys.filter((_, index) => values?.[index] instanceof Error);
  // The keys that both lists have.
  record.failedKeys =
    failed.length && failed.length + record.keys.length - distinct([...failed, ...record.keys]).length;
  return record;
}

const host: Host<KnownOrigin> = { originOfCaller, aroundCall };

/** From now on, every call queue in the process asks the plugin about its callers. */
export function hostCallQueues(): void {
  hosting.host ??= host;
}

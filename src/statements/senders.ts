// Whose statement it is: which requests are to hear of it, and for which field or loader.
import type { ObservedStatement, Observer } from '../dispatch/observer.js';
import type { Fetch } from '../loaders/fetch.js';
import { isFetch, operationsBehind } from '../loaders/owners.js';
import type { KnownOrigin } from '../loaders/queue-host.js';
import { enclosingCall, type QueuedCall } from '../queue/queued-call.js';
import { ensure } from '../support/maps.js';
import { processWide } from '../support/runtime.js';
import type { Call } from '../tracking/call.js';
import { currentCall } from '../tracking/current-call.js';

export const statements = processWide('statements', () => ({
  /** Whether any server of the process looks at statements. Until one does, watching only calls through. */
  isWanted: false,
  /** How many sources are watched. `noteQuery` counts as one from its first call on. */
  sources: 0,
  hasNoted: false,
  /** The sender of a driver's callback that is running, since its async-local state is the socket's. */
  restored: undefined as Sender | undefined,
}));

/** The code that is running: an operation's, or a merged function's, or both where the call is isolated. */
export interface Sender {
  readonly call: Call | undefined;
  readonly queued: QueuedCall | undefined;
}

export const currentSender = (): Sender =>
  statements.restored ?? { call: currentCall(), queued: enclosingCall() };

/** Makes a callback whose statements count for the code that is running now. */
export function forSender<Args extends unknown[]>(
  callback: (...args: Args) => unknown,
): (...args: Args) => unknown {
  const sender = currentSender();
  return function (this: unknown, ...args) {
    const outer = statements.restored;
    statements.restored = sender;
    try {
      return callback.apply(this, args);
    } finally {
      statements.restored = outer;
    }
  };
}

/** The search among a sender's inputs ends after this many values, since a row may lead to a whole ORM. */
const MOST_INPUTS = 2000;

/** The texts that the sender was given, in lower case: in its keys, its arguments or its parent. No getter is run. */
export function givenTexts(): Set<string> {
  const { call, queued } = currentSender();
  const inputs = queued?.inputs ?? (isFetch(call?.owner) ? (call.owner as Fetch).keys : call?.inputs) ?? [];
  const values = new Set<unknown>(inputs);
  // The loop also visits what it adds, nearest first.
  for (const value of values) {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) continue;
    for (const name of Object.keys(value)) values.add(Object.getOwnPropertyDescriptor(value, name)?.value);
    if (values.size > MOST_INPUTS) break;
  }
  return new Set([...values].flatMap((value) => (typeof value === 'string' ? value.toLowerCase() : [])));
}

type Shaped = Pick<ObservedStatement, 'shape' | 'variant' | 'isHousekeeping'>;
type Tell = [observers: readonly Observer[], statement: Omit<ObservedStatement, keyof Shaped | 'timing'>];

/** A loader that takes one key at a time cannot be blamed for one call, so its calls are counted together. */
const unitOf = (fetch: Fetch | undefined, call: object): object =>
  fetch?.setup.maxBatchSize === 1 ? fetch.setup.profile : call;

function ofOperation(call: Call, queued: QueuedCall | undefined): Tell[] {
  const { owner, site } = call;
  const fetch = isFetch(owner) ? (owner as Fetch) : undefined;
  const observers = fetch ? fetch.recording?.observers : owner.partition?.request.coordinator.observers;
  if (observers === undefined) return [];
  const inLoader = fetch !== undefined || queued !== undefined;
  const statement = {
    subject: queued?.name || (fetch?.setup.name ?? site?.name),
    kind: inLoader ? (fetch?.setup.maxBatchSize === 1 ? 'unbatched' : 'loader') : site ? 'field' : 'hook',
    call,
    // The root fields of a mutation run one after another, so nothing could merge theirs.
    unit: inLoader ? unitOf(fetch, queued ?? call) : site?.isUrgent ? call : owner,
    operations: operationsBehind(owner),
    isShared: false,
    isFirst: true,
  } as const;
  return [[observers, statement]];
}

function ofMergedCall(queued: QueuedCall): Tell[] {
  const byRequest = new Map<object, KnownOrigin[]>();
  for (const origin of queued.origins as KnownOrigin[])
    if (origin.seen !== undefined && origin.partition !== undefined)
      ensure(byRequest, origin.partition.request.id, () => []).push(origin);
  return [...byRequest.values()].map((origins, index) => {
    const { seen, fetch } = origins[0] as KnownOrigin;
    const statement = {
      subject: queued.name || seen?.record.loader,
      kind: fetch?.setup.maxBatchSize === 1 ? 'unbatched' : 'loader',
      call: queued,
      unit: unitOf(fetch, queued),
      operations: origins.flatMap((origin) => origin.seen?.record.origins().owners ?? []),
      isShared: queued.callerCount > 1,
      isFirst: index === 0,
    } as const;
    return [[...(seen?.links.keys() ?? [])], statement];
  });
}

/** Tells observers that a statement is being sent. Gives a function to call when it has answered, if any listens. */
export function noteStatement(shapeOf: () => Shaped | undefined): (() => void) | undefined {
  const { call, queued } = currentSender();
  const tells = call?.owner.partition ? ofOperation(call, queued) : queued ? ofMergedCall(queued) : [];
  if (!tells.some(([observers]) => observers.some(({ onStatement }) => onStatement))) return undefined;
  let shaped: Shaped | undefined;
  try {
    shaped = shapeOf();
  } catch {
    // Watching changes no outcome: it is for the driver to refuse what cannot be read.
  }
  if (shaped === undefined) return undefined;
  const timing = { startedAt: performance.now(), onEnd: [] as (() => void)[] };
  for (const [observers, statement] of tells)
    for (const observer of observers) observer.onStatement?.({ ...statement, ...shaped, timing });
  return () => {
    for (const callback of timing.onEnd.splice(0)) callback();
  };
}

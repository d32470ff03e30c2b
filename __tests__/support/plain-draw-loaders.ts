import type { Random } from './plain-random.js';

export interface LoaderPlan {
  name: string;
  /** A `tree` loads each row's parent from itself. A `linked` one loads from `inner` for each row. */
  kind: 'flat' | 'tree' | 'linked';
  /** How long its own query takes. A linked loader with 0 has none. */
  ms: number;
  cache: boolean;
  maxBatchSize?: number;
  scheduler?: 'timeout' | 'nextTick';
  /** How its query goes through the call queue, on the server that has one. */
  queued?: 'directly' | 'inClosure';
  /** Present if one key can fail a whole call. A linked loader fails as its inner one makes it. */
  fails?: 'byThrowing' | 'withErrorForEachKey' | 'throughInner';
  inner?: string;
  /** How a linked loader waits for its inner loads. */
  joins?: 'all' | 'loadMany' | 'withFallback' | 'promisePerKey';
  /** Whether the loads of one tick are answered in one later tick, which no other tick's loads are answered in. */
  keepsTicks: boolean;
}

function drawOptions(random: Random, hasQueue: boolean) {
  return {
    cache: random.chance(0.85),
    maxBatchSize: random.chance(0.2) ? random.int(1, 4) : undefined,
    queued: hasQueue && random.chance(0.7) ? random.pick(['directly', 'inClosure'] as const) : undefined,
  };
}

/** A scheduler gathers by the clock, so who shares a failing call would be a race. Such loaders never fail whole. */
const drawScheduler = (random: Random) =>
  random.chance(0.25) ? random.pick(['timeout', 'nextTick'] as const) : undefined;

function drawFlat(random: Random, hasQueue: boolean, name: string, ms: number, mayFail: boolean): LoaderPlan {
  const options = drawOptions(random, hasQueue);
  const fails = mayFail ? random.pick(['byThrowing', 'withErrorForEachKey'] as const) : undefined;
  const scheduler = fails ? undefined : drawScheduler(random);
  const keepsTicks = !scheduler && !options.queued && !options.maxBatchSize;
  return { name, kind: 'flat', ms, ...options, fails, scheduler, keepsTicks };
}

function drawLinked(random: Random, hasQueue: boolean, inner: LoaderPlan): LoaderPlan {
  const { cache, maxBatchSize, queued } = drawOptions(random, hasQueue);
  const joins = random.pick(['all', 'loadMany', 'withFallback', 'promisePerKey'] as const);
  const fails = inner.fails || joins === 'all' ? 'throughInner' : undefined;
  // Inner loads that can fail together need a tick of their own, which a query outside the queue gives them.
  const ms = random.pick(fails ? [2, 12] : [0, 2, 12]);
  return {
    name: 'linked',
    kind: 'linked',
    ms,
    cache,
    maxBatchSize,
    queued: queued && !fails && ms > 0 ? 'inClosure' : undefined,
    scheduler: fails ? undefined : drawScheduler(random),
    fails,
    inner: inner.name,
    joins,
    keepsTicks: fails !== undefined && inner.keepsTicks && !maxBatchSize && joins !== 'promisePerKey',
  };
}

function drawTree(random: Random, hasQueue: boolean): LoaderPlan {
  const options = drawOptions(random, hasQueue);
  const queued = options.queued && 'inClosure';
  return { name: 'tree', kind: 'tree', ms: random.int(3, 8), ...options, queued, keepsTicks: false };
}

/** Few loaders, so that many resolvers meet at each. */
export function drawLoaders(random: Random, hasQueue: boolean): LoaderPlan[] {
  const loaders = [
    drawFlat(random, hasQueue, 'fast', random.int(2, 3), false),
    drawFlat(random, hasQueue, 'slow', random.int(12, 16), random.chance(0.3)),
  ];
  if (random.chance(0.6)) loaders.push(drawFlat(random, hasQueue, 'brittle', random.int(2, 6), true));
  const inner = loaders.findLast(({ maxBatchSize }) => !maxBatchSize);
  if (inner && random.chance(0.5)) loaders.push(drawLinked(random, hasQueue, inner));
  if (random.chance(0.3)) loaders.push(drawTree(random, hasQueue));
  return loaders;
}

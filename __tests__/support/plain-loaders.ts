import DataLoader from 'dataloader';
import { sleep } from './plain-clock.js';
import type { LoaderPlan } from './plain-draw-loaders.js';

const schedulers = {
  timeout: (dispatch) => setTimeout(dispatch, 1),
  nextTick: (dispatch) => process.nextTick(dispatch),
};

/** A row's text shows how often it had been written when it was read, so a stale row differs from a fresh one. */
function queryFor({ name, kind, ms, fails }: LoaderPlan, database) {
  return async (keys) => {
    database.calls++;
    const rows = keys.map((key) =>
      kind !== 'linked' && key.includes('missing')
        ? new Error(`no ${key}`)
        : { text: `${key} v${database.writes.get(key) ?? 0}` },
    );
    if (ms > 0) await sleep(ms);
    const [poison] = keys.filter((key) => key.includes('poison')).sort();
    if (poison === undefined || !fails || kind === 'linked') return rows;
    const error = new Error(`${name} refuses ${poison}`);
    if (fails === 'byThrowing') throw error;
    return keys.map(() => error);
  };
}

const joined = (row, other) => (other instanceof Error ? other : { text: `${row.text} (${other.text})` });

function withParents(query, loaders) {
  const withParent = async (row, key) =>
    row instanceof Error || !key.endsWith('/') ? row : joined(row, await loaders.tree.load(key.slice(0, -1)));
  return async (keys) => Promise.all((await query(keys)).map((row, index) => withParent(row, keys[index])));
}

function withLinks(query, loaders, { inner, joins }: LoaderPlan) {
  return async (keys) => {
    const rows = await query(keys);
    const links = keys.map((key) => `link of ${key}`);
    if (joins === 'loadMany')
      return (await loaders[inner].loadMany(links)).map((other, index) => joined(rows[index], other));
    const values = links.map((link, index) =>
      loaders[inner].load(link).then((other) => joined(rows[index], other)),
    );
    if (joins === 'promisePerKey') return values;
    if (joins === 'withFallback')
      return Promise.all(values.map((value) => value.catch(() => ({ text: 'fallback' }))));
    // Which of several errors comes first would depend on the order of the keys.
    return Promise.all(values).catch(() => Promise.reject(new Error('a link is broken')));
  };
}

/** Gives the function that makes a set of DataLoaders. The queries, like the queue, last as long as the server. */
export function loaderFactory(plans: LoaderPlan[], database, queue) {
  const queries = plans.map((plan) => {
    const query = queryFor(plan, database);
    // Behind a closure, the queue cannot see a loader's limit, and would join the calls of a tick that was split.
    const { name, maxBatchSize } = plan;
    return queue && plan.queued ? queue.merge(query, { name, maxBatchSize }) : query;
  });
  function batchFunction(plan: LoaderPlan, query, loaders) {
    if (plan.kind === 'tree') return withParents(query, loaders);
    if (plan.kind === 'linked') return withLinks(query, loaders, plan);
    return plan.queued === 'inClosure' ? (keys) => query(keys) : query;
  }
  return () => {
    const loaders = {};
    plans.forEach((plan, index) => {
      const { name, cache, maxBatchSize, scheduler } = plan;
      const options = { cache, maxBatchSize, batchScheduleFn: schedulers[scheduler] };
      loaders[name] = new DataLoader(batchFunction(plan, queries[index], loaders), options);
    });
    return loaders;
  };
}

import { LRUCache } from 'lru-cache';
import type { Observer } from '../dispatch/observer.js';
import { Crowding } from '../observability/checks/crowding.js';
import { Diagnosis } from '../observability/diagnosis.js';
import { describeFinding, type Finding, keyOfFinding } from '../observability/findings.js';
import { Locator } from '../observability/locator.js';
import { watchFetch } from '../statements/fetch.js';
import { Arrivals } from './arrivals.js';
import type { History } from './history.js';
import { MOST_ITEMS, Trace } from './trace.js';

/** Follows each request of a server, and adds it to `history` when it ends. */
export function recordInto(history: History, logs: boolean, stays: (finding: Finding) => boolean): Observer {
  // An API client that is made after this may keep the function that it finds.
  watchFetch();
  const locator = new Locator();
  const crowding = new Crowding(locator);
  // Bounded, because a loader's name can come from an argument.
  const logged = new LRUCache<string, true>({ max: 1000 });

  function log(finding: Finding): void {
    if (logged.get(keyOfFinding(finding))) return;
    logged.set(keyOfFinding(finding), true);
    console.warn(`[envelop-batch-dispatch] ${describeFinding(finding)}`);
  }

  function forRequest(): Observer[] {
    watchFetch();
    const [trace, arrivals, diagnosis] = [
      new Trace(),
      new Arrivals(),
      new Diagnosis(locator, [crowding.checkForRequest()]),
    ];
    let hasEvents = false;
    const clear = (): void => {
      for (const part of [trace, arrivals, diagnosis]) part.clear();
    };
    function onEnd(isEvent: boolean): void {
      const findings = diagnosis.findings().filter(stays).slice(0, MOST_ITEMS);
      const traced = trace.read(findings);
      const savedCalls = Math.max(0, arrivals.count - traced.calls);
      hasEvents ||= isEvent;
      // Events and GraphiQL's polling would soon push out every request that there is something to see in.
      const isRoutine = hasEvents || traced.operations.join() === 'IntrospectionQuery';
      if (!isRoutine || traced.rows.length + findings.length > 0)
        history.add({ ...traced, isEvent, savedCalls, findings });
      if (logs) findings.forEach(log);
      clear();
    }
    return [locator.observer(), trace, arrivals, ...diagnosis.checks, { onEventStart: clear, onEnd }];
  }
  return { forRequest };
}

import { contextFor } from '../lending/lending.js';
import { timeouts } from '../loaders/answers.js';
import type { Fetch, Fetcher } from '../loaders/fetch.js';
import { isThenable } from '../support/validate.js';
import type { DefinitionSetup } from './setup.js';
import { type LoaderEnv, type SourceCall, withEnv } from './source.js';

type DefinitionFetcher = DefinitionSetup & Fetcher;

const always = (): boolean => true;

export const fetcherOf = (setup: DefinitionSetup): DefinitionFetcher => ({
  ...setup,
  start,
  mayRepeat: always,
});

/** One call of a definition's function. */
class DefinitionCall implements SourceCall {
  readonly title: string;

  constructor(
    private readonly setup: DefinitionSetup,
    readonly fetch: Fetch,
  ) {
    this.title = `Loader "${setup.name}"`;
  }

  get cacheKeyFn(): SourceCall['cacheKeyFn'] {
    return this.setup.cacheKeyFn;
  }

  get fields(): SourceCall['fields'] {
    const { fields } = this.fetch;
    return fields && new Set([...fields.values()].flatMap((own) => [...own]));
  }

  get record(): SourceCall['record'] {
    return this.fetch.recording?.record;
  }

  asEnv<Target extends object, Context>(target: Target): Target & LoaderEnv<Context> {
    const { env, partition } = this.setup;
    let context: object | undefined;
    const read = (): object => {
      context ??= contextFor(this.fetch);
      return context;
    };
    const made = env
      ? Object.assign(target, env())
      : withEnv(target, { context: read, signal: partition.request.envSignal });
    return made as Target & LoaderEnv<Context>;
  }
}

/** Runs the function, bounds it by `timeoutMs`, and matches what it gives to the keys. */
function start(this: DefinitionFetcher, fetch: Fetch): void {
  const { keys, answers, coordinator } = fetch;
  const { source, timeoutMs } = this;
  const call = new DefinitionCall(this, fetch);
  const isAborted = coordinator.signal?.aborted;
  const deadline =
    isAborted || timeoutMs === undefined ? undefined : deadlineOf(fetch, call.title, timeoutMs);
  const bounded = (value: unknown): unknown =>
    deadline && isThenable(value) ? Promise.race([value, deadline]) : value;
  let answer: unknown;
  try {
    if (isAborted) throw coordinator.signal?.reason;
    // The function gets a copy, because sorting the keys in place must not move the values.
    answer = fetch.run(() => source.fetch(keys.slice(), call));
  } catch (error) {
    answer = Promise.reject(error);
  }
  Promise.resolve(bounded(answer)).then(
    (result) => {
      let values: readonly unknown[];
      try {
        values = source.arrange(result, keys, call);
      } catch (error) {
        return answers.fail(error);
      }
      return answers.succeed(deadline ? values.map(bounded) : values);
    },
    (error: unknown) => answers.fail(error),
  );
}

function deadlineOf(fetch: Fetch, title: string, timeoutMs: number): Promise<never> {
  const { coordinator } = fetch;
  const deadline = new Promise<never>((_, reject) => {
    const cancel = coordinator.timers.start(timeoutMs, () => {
      if (coordinator.signal?.aborted) return reject(coordinator.signal.reason);
      const hint = 'Check that its function settles and does not wait on its own keys, or raise timeoutMs.';
      const error = new Error(`${title} did not answer within ${timeoutMs} ms. ${hint}`);
      timeouts.add(error);
      reject(error);
    });
    fetch.atEnd(cancel);
  });
  deadline.catch(() => {});
  return deadline;
}

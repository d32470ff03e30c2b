import DataLoader from 'dataloader';
import type { Fetch, Fetcher } from '../loaders/fetch.js';
import { operationsBehind } from '../loaders/owners.js';
import { MERGED, type Merged } from '../queue/host.js';
import { isThenable, kindOf } from '../support/validate.js';
import { runOutside } from '../tracking/current-call.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import type { Profile } from '../tracking/profile.js';
import {
  type AppLoader,
  batchFunctionOf,
  callBatchFunction,
  hasOwnScheduler,
  maxBatchSizeOf,
  type NativeBatch,
} from './dataloader-internals.js';

/** A batch function has broken DataLoader's rules. DataLoader has its own words for each way of doing so. */
export class BadAnswer extends TypeError {
  constructor(
    message: string,
    /** Gives what makes DataLoader fail a tick of `keyCount` keys with its own error. */
    readonly replay: (keyCount: number) => unknown,
  ) {
    super(message);
  }
}

/** The real function is called after DataLoader's dispatch has ended, so a new loader is asked for the error. */
const errorFor = (fn: () => unknown): unknown => runOutside(() => new DataLoader(fn as never).load(0));

/** One of the app's DataLoaders, as its fetches see it. */
export class AdoptedSetup implements Fetcher {
  readonly name: string;
  readonly profile: Profile;
  readonly ownProfile: Profile;
  readonly maxBatchSize: number;
  readonly keepsOwnTime: boolean;
  /** How many of its ticks have their answer, and wait for a tick of their own to be given it in. */
  ticksInLine = 0;

  constructor(
    readonly loader: AppLoader,
    readonly partition: Partition,
    { name, profile }: { readonly name: string; readonly profile: Profile },
  ) {
    // Behind a closure, a merged function shows only when it is first called.
    const merged = (batchFunctionOf(loader) as { [MERGED]?: Merged })[MERGED];
    if (merged !== undefined)
      profile.mergedInto = partition.request.settings.knowledge.mergedFunction(merged);
    this.name = name;
    this.ownProfile = profile;
    this.profile = profile.mergedInto ?? profile;
    this.maxBatchSize = maxBatchSizeOf(loader);
    this.keepsOwnTime = hasOwnScheduler(loader) && !partition.members?.has(loader);
  }

  /** Present if the loader has shown, since this was made, that it ends in a merged function. */
  get newIdentity(): { readonly name: string; readonly profile: Profile } | undefined {
    const { name, profile, ownProfile } = this;
    return profile === ownProfile && profile.mergedInto !== undefined ? { name, profile } : undefined;
  }

  /** A mutation's load may be a write, which a second call would repeat. */
  readonly mayRepeat = mayRepeat;

  start(fetch: Fetch): void {
    const { answers, keys, callers } = fetch;
    const fail = (expected: string, result: unknown, replay: BadAnswer['replay']): void =>
      answers.fail(
        new BadAnswer(
          `Loader "${this.name}" must return ${expected}, but returned ${kindOf(result)}.`,
          replay,
        ),
      );
    const { native } = callers[0] as { native?: NativeBatch };
    let result: unknown;
    try {
      // The function gets a copy, because sorting the keys in place must not move the values.
      result = fetch.run(() => callBatchFunction(this.loader, keys.slice(), native));
    } catch (error) {
      const replay = () =>
        errorFor(() => {
          throw error;
        });
      answers.fail(
        new BadAnswer(`Loader "${this.name}" threw instead of returning a promise.`, replay),
        error,
      );
      return;
    }
    if (!isThenable(result)) {
      fail('a promise', result, () => errorFor(() => result));
      return;
    }
    Promise.resolve(result).then(
      (given) => {
        const answer = given as unknown[] | null;
        if (typeof answer === 'object' && answer?.length === keys.length) {
          answers.succeed(Array.isArray(answer) ? answer : Array.from(answer));
          return;
        }
        // Its length may by chance be right for one tick, whose keys must not get these values.
        fail(`an array of ${keys.length}`, answer, (keyCount) => (answer?.length === keyCount ? [] : answer));
      },
      (error: unknown) => answers.fail(error),
    );
  }
}

function mayRepeat(owner: Owner | undefined): boolean {
  return owner !== undefined && !operationsBehind(owner).some(({ isMutation }) => isMutation);
}

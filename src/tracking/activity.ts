import type { Coordinator } from '../dispatch/coordinator.js';
import type { Outlook } from '../dispatch/outlook.js';
import type { Batch } from '../dispatch/work.js';
import { Cohort, type Site } from './cohort.js';
import type { Knowledge } from './knowledge.js';
import { currentOwner, Owner } from './owner.js';
import type { Profile } from './profile.js';

type AskedBatch = Batch & Pick<Site, 'asker'>;

/** What one request is running, as its loaders see it. */
export class Activity {
  #namesakes: Map<string, Map<unknown, number>> | undefined = undefined;

  constructor(
    readonly coordinator: Coordinator,
    readonly knowledge: Knowledge,
    /** What the coordinators of one HTTP request have in common. */
    readonly request: object = coordinator,
  ) {
    knowledge.beginRequest();
  }

  /** A name for a loader that was given none, which no other such loader of this request has. */
  nameFor(suggestion: string, loader: unknown): string {
    this.#namesakes ??= new Map();
    const namesakes = this.#namesakes.get(suggestion) ?? new Map<unknown, number>();
    const number = namesakes.get(loader) ?? namesakes.size + 1;
    this.#namesakes.set(suggestion, namesakes.set(loader, number));
    return number === 1 ? suggestion : `${suggestion} #${number}`;
  }

  /** The owner of a load that is being made. A call that has ended, or is another request's, owns nothing. */
  owner(): Owner | undefined {
    const owner = currentOwner.get();
    if (owner?.site?.coordinator === this.coordinator) return owner;
    currentOwner.unownedLoads++;
    return undefined;
  }

  /** The owner of the loads that a batch's function will make. */
  ownerFor(batch: AskedBatch, profile: Profile, scope: object, startsWithWave: boolean): Owner {
    return new Owner(new Cohort(new BatchSite(this, profile, scope, batch, startsWithWave), 0));
  }

  /** Calls a batch function, which starts in the async-local state of its first load. */
  runAs(owner: Owner, fn: () => unknown): unknown {
    return owner.site?.followed
      ? currentOwner.follow(owner, fn, 0, 0, 0, 0)
      : currentOwner.takeOver(owner, fn);
  }
}

class BatchSite implements Site {
  readonly kind = 'batch';
  readonly hasChildren = true;
  readonly coordinator: Coordinator;
  readonly knowledge: Knowledge;
  readonly level: number;
  readonly followed: boolean;
  #below: Outlook | undefined;
  #belowInTurn = -1;

  constructor(
    activity: Activity,
    readonly profile: Profile,
    readonly scope: object,
    private readonly batch: AskedBatch,
    readonly startsWithWave: boolean,
  ) {
    this.coordinator = activity.coordinator;
    this.knowledge = activity.knowledge;
    this.level = batch.level;
    this.followed = profile.shouldFollow();
  }

  get asker(): object | undefined {
    return this.batch.asker;
  }

  get isUrgent(): boolean {
    return this.batch.isUrgent;
  }

  get deferred(): boolean {
    return this.batch.deferred;
  }

  below(): Outlook {
    const { current } = this.coordinator.turns;
    if (this.#below === undefined || this.#belowInTurn !== current) this.#below = this.batch.afterAnswer();
    this.#belowInTurn = current;
    return this.#below;
  }
}

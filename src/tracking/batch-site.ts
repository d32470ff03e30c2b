import type { Coordinator } from '../dispatch/coordinator.js';
import type { Outlook } from '../dispatch/outlook.js';
import type { Batch, Phase } from '../dispatch/work.js';
import type { Site } from './cohort.js';
import type { Knowledge } from './knowledge.js';
import type { Profile } from './profile.js';
import type { RequestState } from './request.js';

/** One call of a batch function, as the place where that function's own loads are made. */
export class BatchSite implements Site {
  readonly kind = 'batch';
  readonly hasChildren = true;
  readonly followed = true;
  readonly coordinator: Coordinator;
  readonly knowledge: Knowledge;
  readonly level: number;
  #below: Outlook | undefined;
  #belowInTurn = -1;

  constructor(
    request: RequestState,
    readonly name: string,
    readonly profile: Profile,
    private readonly batch: Batch,
    readonly startsWithWave: boolean,
  ) {
    this.coordinator = request.coordinator;
    this.knowledge = request.settings.knowledge;
    this.level = Math.max(1, batch.level);
  }

  get owner(): object {
    return this.batch;
  }

  get isUrgent(): boolean {
    return this.batch.isUrgent;
  }

  get phase(): Phase {
    return this.batch.phase;
  }

  get servesUnknown(): boolean {
    return this.batch.hasUnknownWaiter;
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

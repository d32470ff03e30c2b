import { NOTHING, Outlook, unmeasured } from '../dispatch/outlook.js';
import { Durations } from '../dispatch/queueing.js';
import { WaitRecord } from '../dispatch/wait-record.js';

/** The weight of the newest sample in an average. Twenty samples leave under 1% of the older ones. */
const NEWEST = 0.25;
/** Later stages of a longer chain of loads count as the last. */
export const LAST_STAGE = 7;
/** A timed strategy expects a key from a stage that has brought one at least this often. */
const LIKELY = 0.3;
/** For how many operations calls are followed across `await`: when they are new, and after a late load. */
const FOLLOW_NEW = 16;
const FOLLOW_LATE = 1000;

/** Tells those who keep outlooks that theirs are out of date. */
export interface Revision {
  number: number;
}

interface LoaderUse {
  /** How often a key was needed, on the scale of the stage's `#visits`. The other loads were cache hits. */
  keys: number;
}

/** One step of a resolver or batch function: perhaps I/O of its own, then loads or its end. */
export class Stage {
  ioMs: number | undefined = undefined;
  /** How far a sample usually is from `ioMs`, as a share of the larger of the two. */
  spread = 0;
  doesIo = false;
  readonly loaders = new Map<Profile, LoaderUse>();
  #visits = 0;

  constructor(private readonly revision: Revision) {}

  noteVisit(): void {
    this.#visits = this.#visits * (1 - NEWEST) + 1;
    for (const use of this.loaders.values()) use.keys *= 1 - NEWEST;
  }

  noteLoad(loader: Profile, needsKey: boolean): void {
    let use = this.loaders.get(loader);
    if (use === undefined) {
      this.revision.number++;
      use = { keys: 0 };
      this.loaders.set(loader, use);
    }
    if (needsKey) use.keys = Math.min(this.#visits, use.keys + 1);
  }

  noteIo(ms: number): void {
    const usual = this.ioMs ?? ms;
    this.ioMs = usual + NEWEST * (ms - usual);
    if (ms + usual > 0) this.spread += NEWEST * (Math.abs(ms - usual) / Math.max(ms, usual) - this.spread);
  }

  isLikely(use: LoaderUse): boolean {
    return use.keys >= LIKELY * this.#visits;
  }
}

/**
 * What has been learnt about one field's resolver or one loader's batch function, as a series of stages.
 * Its own time is that of its I/O plus that of the loaders it waits for, so time spent held is never in it.
 */
export class Profile {
  /** Whether a call ran to its end before the latest request began. */
  known = false;
  /** How many operations have selected it while it was unknown. */
  selections = 0;
  /** For a loader: whether each query of a request has an instance of its own. */
  isPerOperation = false;
  /** For a DataLoader: the profile of the merged function that it ends in, by which its batches are then timed. */
  mergedInto: Profile | undefined = undefined;
  /** Whether it is such a function's. */
  isMerged = false;
  /** For a loader: whether its function has been seen to wait for a key of its own call. */
  waitsForItself = false;
  readonly durations = new Durations();
  readonly #stages: Stage[] = [];
  #waitRecords: Map<object, WaitRecord> | undefined;
  #visiting = false;
  #followFor = FOLLOW_NEW;
  #alarms = 0;

  constructor(
    private readonly revision: Revision,
    private readonly timed: boolean,
  ) {}

  stage(index: number): Stage {
    while (this.#stages.length <= index) {
      this.#stages.push(new Stage(this.revision));
      this.revision.number++;
    }
    return this.#stages[index] as Stage;
  }

  /** Whether the calls of one more operation are to run under `AsyncLocalStorage`. */
  shouldFollow(): boolean {
    if (this.#followFor === 0) return false;
    this.#followFor--;
    return true;
  }

  noteLateLoad(): void {
    this.#followFor = FOLLOW_LATE;
  }

  /** A load of no known field was made while a call was pending. If that is not its doing, it happens often. */
  noteUntracedLoad(): void {
    const alarms = ++this.#alarms;
    if ((alarms & (alarms - 1)) === 0 || alarms % FOLLOW_LATE === 0) this.#followFor = FOLLOW_NEW;
  }

  /** How the waits of a loader's batches for this field or function have ended. */
  waitRecordOf(loader: object): WaitRecord {
    this.#waitRecords ??= new Map();
    const record = this.#waitRecords.get(loader) ?? new WaitRecord();
    this.#waitRecords.set(loader, record);
    return record;
  }

  /** What is expected from the start of a stage, when `below` follows the call's end. */
  from(index: number, below: Outlook): Outlook {
    const stage = this.#stages[index];
    const rest = this.afterIo(index, below);
    if (!stage?.ioMs) return rest;
    const outlook = new Outlook();
    outlook.spread = stage.spread;
    return outlook.include(rest, stage.ioMs);
  }

  /** The same, from the moment that the stage's own I/O has answered. */
  afterIo(index: number, below: Outlook): Outlook {
    const stage = this.#stages[index];
    if (stage === undefined) return below;
    const rest = this.from(index + 1, below);
    if (stage.loaders.size === 0) return rest;
    const outlook = new Outlook();
    let loadMs = 0;
    for (const [loader, use] of stage.loaders) {
      if (this.timed && !stage.isLikely(use)) continue;
      const call = loader.call();
      outlook.include(call, 0, rest.ms);
      outlook.addFeed(loader, { soonestMs: 0, direct: { atMs: 0, needsMs: call.ms + rest.ms } });
      loadMs = Math.max(loadMs, call.ms);
    }
    return outlook.includeAfterLoad(rest, loadMs);
  }

  /** What is expected of one call of a loader's function. Until it is seen to load, it is taken not to. */
  call(): Outlook {
    if (this.#visiting) return NOTHING;
    this.#visiting = true;
    const outlook = this.from(0, NOTHING);
    this.#visiting = false;
    return this.known ? outlook : unmeasured(outlook);
  }
}

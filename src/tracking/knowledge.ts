import { Queueing } from '../dispatch/queueing.js';
import { WaitRecord } from '../dispatch/wait-record.js';
import type { WaitedFor } from '../dispatch/waits.js';
import { Profile, type Revision } from './profile.js';
import { Saturation } from './saturation.js';

/** Loader names can come from arguments. Those past this many share one profile. */
const MAX_LOADERS = 2000;
/** A field that this many operations have selected and none has run is taken to load nothing, until it does. */
const NEVER_RUNS_AFTER = 8;

/**
 * What one server has learnt about its fields and loaders. It holds no key, argument or value, and grows only
 * with the schema and the number of loaders.
 */
export class Knowledge {
  readonly revision: Revision = { number: 0 };
  readonly saturation = new Saturation();
  readonly queueing: Queueing | undefined;
  readonly lateOperations: WaitedFor;
  readonly #fields = new WeakMap<object, Map<string, Profile>>();
  readonly #loaders = new Map<string, Profile>();
  readonly #definitions = new WeakMap<object, Profile>();
  readonly #justLearnt = new Set<Profile>();

  /** `timed` says whether durations are measured. */
  constructor(readonly timed: boolean) {
    this.queueing = timed ? new Queueing() : undefined;
    // One record for all loaders: a request's first wave is worth its wait if any of its batches gains a key.
    const record = new WaitRecord();
    this.lateOperations = { recordOf: () => record };
  }

  newProfile(): Profile {
    return new Profile(this.revision, this.timed);
  }

  findField(type: object, name: string): Profile | undefined {
    return this.#fields.get(type)?.get(name);
  }

  field(type: object, name: string): Profile {
    let profile = this.findField(type, name);
    if (profile === undefined) {
      profile = this.newProfile();
      this.#fields.set(type, (this.#fields.get(type) ?? new Map()).set(name, profile));
      this.revision.number++;
    }
    return profile;
  }

  loader(identity: string): Profile {
    let profile = this.#loaders.get(identity);
    if (profile === undefined) {
      if (this.#loaders.size >= MAX_LOADERS && identity !== '') return this.loader('');
      profile = this.newProfile();
      this.#loaders.set(identity, profile);
    }
    return profile;
  }

  /** For a definition that is made once, and so is known by its object. */
  definition(blueprint: object): Profile {
    const profile = this.#definitions.get(blueprint) ?? this.newProfile();
    if (!this.#definitions.has(blueprint)) this.#definitions.set(blueprint, profile);
    return profile;
  }

  mergedFunction(merged: object): Profile {
    const profile = this.definition(merged);
    profile.isMerged = true;
    return profile;
  }

  noteEnd(profile: Profile): void {
    if (!profile.known) this.#justLearnt.add(profile);
  }

  /** Without this, a branch that is always skipped or empty would leave its whole document unknown. */
  noteSelected(profile: Profile): void {
    if (++profile.selections >= NEVER_RUNS_AFTER) this.noteEnd(profile);
  }

  /** One call that ends early says little of its siblings, so what it showed counts from the next request on. */
  beginRequest(): void {
    if (this.#justLearnt.size === 0) return;
    for (const profile of this.#justLearnt) profile.known = true;
    this.#justLearnt.clear();
    this.revision.number++;
  }
}

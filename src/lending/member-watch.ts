import { Snapshot } from './snapshot.js';

type Members = Record<PropertyKey, unknown>;

/** The plugin's own links, which differ on every context. */
const isInternal = (name: PropertyKey): boolean =>
  typeof name === 'symbol' && Symbol.keyFor(name)?.startsWith('envelop-batch-dispatch.') === true;

/**
 * Tells which members of a context a factory reads and writes. A comparison of before and after would miss a write of
 * the value that is there already. A proxy would be another object, and apps key `WeakMap`s by the context.
 */
export class MemberWatch {
  /** What each member held when the factory first read it. */
  readonly #read = new Map<PropertyKey, Snapshot>();
  readonly written = new Set<PropertyKey>();
  readonly #names: ReadonlySet<PropertyKey>;
  readonly #restores: (() => void)[] = [];
  /** The members that the factory has written into, as with `context.services.mail = mail`. */
  readonly #edited = new Set<PropertyKey>();
  #isWatching = true;
  #isStuck = false;

  constructor(private readonly target: Members) {
    this.#names = new Set(Reflect.ownKeys(target));
    for (const name of this.#names) if (!isInternal(name)) this.#watch(name);
  }

  stop(): void {
    this.#isWatching = false;
    for (const restore of this.#restores.splice(0)) restore();
    for (const [name, { hasChanged }] of this.#read) if (hasChanged) this.#edited.add(name);
  }

  mayHaveRead(name: PropertyKey): boolean {
    return this.#read.has(name) || isInternal(name);
  }

  /** Whether the factory might have done something else with `other`. Its use of `params` is judged elsewhere. */
  wouldDifferFor(other: Members): boolean {
    if (this.#isStuck) return true;
    // Nothing shows that a factory has looked for a member that was not there, or has tried to delete it.
    if (Reflect.ownKeys(other).some((name) => !this.#names.has(name) && !isInternal(name))) return true;
    for (const [name, snapshot] of this.#read) {
      if (name === 'params' || Object.is(snapshot.value, other[name])) continue;
      if (this.#edited.has(name) || !snapshot.isLike(other[name])) return true;
    }
    return false;
  }

  #watch(name: PropertyKey): void {
    const { target } = this;
    const original = Object.getOwnPropertyDescriptor(target, name) as PropertyDescriptor;
    const holder = Object.defineProperty({}, name, original);
    const get = (): unknown => {
      const value = Reflect.get(holder, name, target);
      if (this.#isWatching && !this.written.has(name) && !this.#read.has(name))
        this.#read.set(name, new Snapshot(name === 'params' ? undefined : value));
      return value;
    };
    const set = (value: unknown): void => {
      this.written.add(name);
      Reflect.set(holder, name, value, original.set ? target : holder);
    };
    const isWritable = original.writable || original.set !== undefined;
    if (!Reflect.defineProperty(target, name, { get, set: isWritable ? set : (undefined as never) })) {
      // A member that cannot be watched may have been read.
      if ('value' in original) get();
      return;
    }
    this.#restores.push(() => {
      if (Object.getOwnPropertyDescriptor(target, name)?.get !== get) this.written.add(name);
      // A factory that has sealed the context leaves these accessors on it, and they would pass for its own members.
      else if (!Reflect.defineProperty(target, name, Object.getOwnPropertyDescriptor(holder, name) as object))
        this.#isStuck = true;
    });
  }
}

import { isThenable, kindOf } from '../support/validate.js';
import { OPERATION } from '../tracking/field-tracker.js';
import { MemberWatch } from './member-watch.js';
import { copyMember } from './shared-members.js';

export type Members = Record<PropertyKey, unknown>;

const isSame = (a: PropertyDescriptor | undefined, b: PropertyDescriptor | undefined): boolean =>
  a !== undefined && b !== undefined && Object.is(a.value, b.value) && a.get === b.get;

/** One run of the `context` option on one context, and the operations that use what it made. */
export class FactoryRun {
  /** Present until an asynchronous factory has settled, and resolves then. */
  finished: Promise<void> | undefined = undefined;
  readonly members: Members = {};
  failure: { readonly error: unknown } | undefined = undefined;
  readonly #before: Record<PropertyKey, PropertyDescriptor | undefined>;
  /** What a factory merely passes on from the first operation does not replace another's. */
  readonly #passedOn = new Set<PropertyKey>();
  readonly #removed: PropertyKey[] = [];
  readonly #watch: MemberWatch | undefined;
  #users = 0;

  constructor(
    factory: (context: Members) => unknown,
    private readonly context: Members,
    private readonly dispose: ((members: object) => unknown) | undefined,
    /** Whether other operations may use it too. */
    isForOthers = false,
  ) {
    this.#before = Object.getOwnPropertyDescriptors(context);
    this.#watch = isForOthers ? new MemberWatch(context) : undefined;
    const fail = (error: unknown): void => {
      this.#watch?.stop();
      this.failure = { error };
    };
    try {
      const result = factory(context);
      if (!isThenable(result)) this.#collect(result);
      else
        this.finished = Promise.resolve(result)
          .then((value) => this.#collect(value))
          .catch(fail)
          .then(() => {
            this.finished = undefined;
          });
    } catch (error) {
      fail(error);
    }
  }

  /** Whether the factory has read data that is different on this context, and so might have made other members. */
  wouldDifferFor(context: Members): boolean {
    return this.#watch?.wouldDifferFor(context) === true;
  }

  /** Puts its members on a context, or throws what the factory threw. */
  applyTo(context: Members): void {
    if (this.failure !== undefined) throw this.failure.error;
    if (context === this.context) return;
    for (const name of this.#removed) Reflect.deleteProperty(context, name);
    for (const name of Reflect.ownKeys(this.members)) {
      if (!(this.#passedOn.has(name) && name in context)) copyMember(this.members, context, name);
    }
  }

  /** Gives a function that lets go of it. The last to do so disposes of its members. */
  retain(): () => void {
    this.#users++;
    return () => {
      if (--this.#users === 0 && this.dispose !== undefined) this.#disposeOfMembers();
    };
  }

  async #disposeOfMembers(): Promise<void> {
    try {
      if (this.finished !== undefined) await this.finished;
      if (this.failure === undefined) await this.dispose?.call(undefined, this.members);
    } catch (error) {
      console.warn('useBatchDispatch: disposeContext failed.', error);
    }
  }

  /** A factory may return its members, and write them to the context that it is given. */
  #collect(result: unknown): void {
    if (typeof result !== 'object' && result !== undefined) {
      throw new TypeError(
        `useBatchDispatch: "context" must return an object, but returned ${kindOf(result)}.`,
      );
    }
    const { context } = this;
    const watch = this.#watch;
    watch?.stop();
    const { [OPERATION]: _link, ...returned } = (result === context ? {} : { ...result }) as Members;
    Object.assign(context, returned);
    for (const name of Reflect.ownKeys(context)) {
      const isUnchanged = isSame(this.#before[name], Object.getOwnPropertyDescriptor(context, name));
      const isSet = name in returned || !isUnchanged || watch?.written.has(name);
      if (isUnchanged && watch?.mayHaveRead(name)) this.#passedOn.add(name);
      if (isSet) copyMember(context, this.members, name);
    }
    this.#removed.push(...Reflect.ownKeys(this.#before).filter((name) => !Object.hasOwn(context, name)));
  }
}

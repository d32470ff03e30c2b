/** Gives `target` a member of `source`. A getter stays one, and runs on `source` when it is first read. */
export function copyMember(source: object, target: object, name: PropertyKey): boolean {
  let found: PropertyDescriptor | undefined;
  for (let holder = source; holder !== null && found === undefined; holder = Object.getPrototypeOf(holder))
    found = Object.getOwnPropertyDescriptor(holder, name);
  const { enumerable = true } = found ?? {};
  if (found !== undefined && 'value' in found) {
    const { value } = found;
    const isDefined = Reflect.defineProperty(target, name, {
      value,
      enumerable,
      writable: true,
      configurable: true,
    });
    return isDefined || Reflect.set(target, name, value);
  }
  const get = (): unknown => Reflect.get(source, name);
  const set = (value: unknown): unknown => Reflect.set(source, name, value);
  return Reflect.defineProperty(target, name, { get, set, enumerable, configurable: true });
}

/** The `share` option of one server. */
export class SharedMembers {
  readonly #warnedOf = new Set<PropertyKey>();

  constructor(private readonly names: readonly PropertyKey[]) {}

  check(context: object): void {
    for (const name of this.names) if (!(name in context)) this.#warn(name, 'the context has no such member');
  }

  /**
   * Puts the lender's members on a borrower's context. Gives a function that puts its own back, so that a hook
   * which cleans up after the operation finds what the factory made.
   */
  borrow(lender: object, borrower: object): () => void {
    const restores: (() => unknown)[] = [];
    for (const name of this.names) {
      // A factory that leaves a member out may mean to withhold it.
      if (!(name in lender && name in borrower)) continue;
      const own = Object.getOwnPropertyDescriptor(borrower, name);
      if (!copyMember(lender, borrower, name)) this.#warn(name, 'it is read-only and not configurable');
      else if (own === undefined) restores.push(() => Reflect.deleteProperty(borrower, name));
      else restores.push(() => Reflect.defineProperty(borrower, name, own));
    }
    return () => {
      for (const restore of restores) restore();
    };
  }

  #warn(name: PropertyKey, problem: string): void {
    if (this.#warnedOf.has(name)) return;
    this.#warnedOf.add(name);
    console.warn(`useBatchDispatch: "share" names "${String(name)}", but ${problem}, so it is not shared.`);
  }
}

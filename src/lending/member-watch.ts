type Members = Record<PropertyKey, unknown>;

/**
 * Tells which plain members of an object some code reads and writes. A comparison of before and after would miss a
 * write of the value that is there already. A proxy would be another object, and apps key `WeakMap`s by the context.
 */
export class MemberWatch {
  /** With the value that was there before. */
  readonly read = new Map<PropertyKey, unknown>();
  readonly written = new Set<PropertyKey>();
  readonly #restores: (() => void)[] = [];

  constructor(target: Members) {
    for (const name of Object.keys(target)) {
      const original = Object.getOwnPropertyDescriptor(target, name) as PropertyDescriptor;
      if (!original.writable || !original.configurable) continue;
      let { value } = original;
      const get = (): unknown => {
        if (!this.written.has(name)) this.read.set(name, value);
        return value;
      };
      const set = (next: unknown): void => {
        this.written.add(name);
        value = next;
      };
      Object.defineProperty(target, name, { get, set });
      this.#restores.push(() => {
        // The code may have frozen the object, or have removed or redefined the member.
        if (Object.getOwnPropertyDescriptor(target, name)?.get === get)
          Reflect.defineProperty(target, name, { ...original, value });
      });
    }
  }

  stop(): void {
    for (const restore of this.#restores.splice(0)) restore();
  }
}

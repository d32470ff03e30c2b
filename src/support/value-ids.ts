import { types } from 'node:util';
import { isPlainObject } from './validate.js';

/** Deeper values are told apart by identity, which may split what is equal and never joins what is not. */
const MAX_DEPTH = 1000;
/** An object of this many values is remembered, as the variable that it may be comes again with every parent. */
const WORTH_REMEMBERING = 16;

/** What the client wrote for a value. It is looked up only for instances of classes. */
type Written = () => unknown;

/** Numbers values so that equal ones, of any size or depth, get the same number. */
export class ValueIds {
  /** Primitives, and objects that are equal only to themselves. */
  readonly #atoms = new Map<unknown, number>();
  readonly #shapes = new Map<string, number>();
  readonly #remembered = new WeakMap<object, number>();
  readonly #ancestors = new Set<object>();
  #values = 0;

  /**
   * A custom scalar may give an instance whose state is private. Two are equal if they look alike and the client
   * wrote the same for both.
   */
  of(value: unknown, written: Written): number {
    this.#values++;
    if (typeof value !== 'object' || value === null) return this.#atom(value);
    const known = this.#remembered.get(value);
    if (known !== undefined) return known;
    if (this.#ancestors.size >= MAX_DEPTH || this.#ancestors.has(value)) return this.#atom(value);

    const before = this.#values;
    this.#ancestors.add(value);
    let shape: string | undefined;
    try {
      shape = this.#shapeOf(value, written);
    } finally {
      this.#ancestors.delete(value);
    }
    const id = shape === undefined ? this.#atom(value) : this.#number(this.#shapes, shape);
    if (this.#values - before >= WORTH_REMEMBERING) this.#remembered.set(value, id);
    return id;
  }

  #shapeOf(value: object, written: Written): string | undefined {
    if (Array.isArray(value))
      return `[${value.map((item, index) => (typeof item === 'object' ? this.of(item, partOf(written, index)) : this.of(item, written)))}`;
    if (isPlainObject(value)) return `{${this.#properties(value, written)}`;
    if (types.isDate(value)) return `Date ${value.getTime()}`;
    if (types.isUint8Array(value)) {
      this.#values += value.length;
      return `Bytes ${Buffer.from(value).toString('latin1')}`;
    }
    const source = written();
    if (source === undefined) return undefined;
    const wrote = this.of(typeof source === 'number' ? String(source) : source, () => undefined);
    const contents =
      types.isMap(value) || types.isSet(value) ? this.of([...value], () => '') : this.#atom(String(value));
    return `${this.#atom(Object.getPrototypeOf(value))} ${wrote} ${contents} ${this.#properties(value, () => '')}`;
  }

  #properties(value: object, written: Written): string {
    const names: PropertyKey[] = [...Object.keys(value).sort(), ...Object.getOwnPropertySymbols(value)];
    return names
      .map((name) => `${this.#atom(name)}:${this.of(Reflect.get(value, name), partOf(written, name))}`)
      .join();
  }

  #atom(value: unknown): number {
    return this.#number(this.#atoms, value);
  }

  #number<T>(table: Map<T, number>, key: T): number {
    let id = table.get(key);
    if (id === undefined) {
      id = this.#atoms.size + this.#shapes.size;
      table.set(key, id);
    }
    return id;
  }
}

/** A single value may be written where a list is expected, and a scalar may be parsed into a structure. */
function partOf(written: Written, key: PropertyKey): Written {
  return () => {
    const whole = written();
    const hasParts =
      typeof key === 'number' ? Array.isArray(whole) : typeof whole === 'object' && whole !== null;
    return hasParts ? Reflect.get(whole as object, key) : whole;
  };
}

import { types } from 'node:util';
import { adoptMember } from '../adoption/members.js';
import { blueprintOf } from '../definitions/definition.js';
import { instanceIn } from '../definitions/get-loader.js';
import { isPlainObject, isRecord, kindOf, mustBeSync } from '../support/validate.js';
import { viewOf } from '../support/view.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';

/** Up to this many, making every definition's instance at once costs less than a proxy would on each read. */
const FEW_DEFINITIONS = 24;

/** What the plugin last put in `context.loaders`. Copies of a context carry it along. */
const ATTACHED = Symbol.for('envelop-batch-dispatch.loaders');
type Context = { loaders?: unknown; [ATTACHED]?: unknown };

export const hasForeignLoaders = ({ loaders, [ATTACHED]: attached }: Context): boolean =>
  loaders !== undefined && loaders !== attached;

/** Sets `context.loaders`, unless the app has. */
export function attachLoaders(context: Context, loaders: object): void {
  if (!hasForeignLoaders(context)) context.loaders = context[ATTACHED] = loaders;
}

/** What resolvers get for one member: a definition's instance, or the member itself, adopted if it is a loader. */
function readMember(value: unknown, name: PropertyKey, partition: Partition): unknown {
  const blueprint = blueprintOf(value);
  if (blueprint !== undefined) return instanceIn(partition, blueprint, String(name));
  adoptMember(value, name, partition);
  return value;
}

const lazily = (members: object, partition: Partition): object =>
  viewOf(members, (value, name) => readMember(value, name, partition));

/** What `context.loaders` is for an object of the app's: that object where it can be, and otherwise a view of it. */
export function presentLoaders(members: object, partition: Partition): object {
  const names = Reflect.ownKeys(members);
  let isPlain = names.length > 0 && isPlainObject(members) && !types.isProxy(members);
  for (const name of names) {
    const own = Object.getOwnPropertyDescriptor(members, name);
    if (own === undefined || !('value' in own) || blueprintOf(own.value) !== undefined) isPlain = false;
    // An app's loader that no resolver reads may still be used by its other loaders.
    else adoptMember(own.value, name, partition);
  }
  if (!isPlain) return lazily(members, partition);
  partition.ownLoaders = members;
  return members;
}

/** Gives an operation the `loaders` option's value. With `mustBeOwn`, it is made from that operation's context. */
export type LoadersFor = (partition: Partition, owner: Owner, context: object, mustBeOwn?: boolean) => object;

export function loadersOption(
  option: Readonly<Record<string, unknown>> | ((context: object) => object),
): LoadersFor {
  return typeof option === 'function' ? fromFunction(option) : fromRecord(option);
}

function fromRecord(record: Readonly<Record<string, unknown>>): LoadersFor {
  const definitions = Object.entries(record);
  // The instances of global definitions cost more to make.
  const isLazy =
    definitions.length > FEW_DEFINITIONS || definitions.some(([, value]) => blueprintOf(value)?.global);
  const present = (partition: Partition): object => {
    if (isLazy) return lazily(record, partition);
    const copy = { ...record };
    for (const [name, value] of definitions) copy[name] = readMember(value, name, partition);
    return copy;
  };
  return (partition) => {
    partition.loaders ??= { value: present(partition), madeFor: undefined };
    return partition.loaders.value;
  };
}

/** Whether the `loaders` option is a function with a parameter. One with a default value has no `length`. */
export const takesContext = (option: unknown): boolean =>
  typeof option === 'function' &&
  (option.length > 0 || !/^[^(]*\(\s*\)(?! \{ \[native)/.test(String(option)));

/** Its loaders may use the context that it was given, so they serve others only while that operation lasts. */
function fromFunction(create: (context: object) => object): LoadersFor {
  const usesContext = takesContext(create);
  return (partition, owner, context, mustBeOwn) => {
    const madeFor = partition.loaders?.madeFor;
    const isAnothers = usesContext && madeFor !== owner;
    if (partition.loaders === undefined || (isAnothers && (mustBeOwn || !madeFor?.operation))) {
      const members: unknown = mustBeSync('loaders', create(context));
      if (!isRecord(members)) {
        throw new TypeError(
          `useBatchDispatch: "loaders" must return an object of loaders, but returned ${kindOf(members)}.`,
        );
      }
      partition.loaders = { value: presentLoaders(members, partition), madeFor: owner };
    }
    return partition.loaders.value;
  };
}

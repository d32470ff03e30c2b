import {
  type ExecutionArgs,
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  isAbstractType,
  isObjectType,
} from 'graphql';
import { refuseAsParent } from './field-results.js';
import { type FieldResolver, OPERATION, type TrackedOperation } from './field-tracker.js';

type Context = { [OPERATION]?: TrackedOperation } | null | undefined;
type TypeCheck = (value: unknown, context: unknown, info: GraphQLResolveInfo, ...rest: unknown[]) => unknown;

/** On a hook: the function inside. */
const HOOK = Symbol.for('envelop-batch-dispatch.hook');
type Marked = { [HOOK]?: FieldResolver };

const hooked = new WeakSet<GraphQLSchema>();
/** Kept beside the fields, because a property on some of them would slow the executor's reading of all. */
const hooks = new WeakMap<object, { hook: FieldResolver; retire(): void }>();

/** Other plugins may wrap this schema's resolvers now, so it is looked over again before it next executes. */
export function forgetSchema(schema: GraphQLSchema): void {
  hooked.delete(schema);
}

/**
 * Wraps each explicit resolver, `resolveType` and `isTypeOf`, once however many servers share the schema.
 *
 * It runs at a schema's first execution, when all other plugins have done their wrapping. That puts the hook
 * outermost whatever the plugin order, so an `await` in a middleware is seen as the field's own.
 */
export function hookResolvers(schema: GraphQLSchema): void {
  if (hooked.has(schema)) return;
  hooked.add(schema);
  for (const type of Object.values(schema.getTypeMap())) {
    if (isAbstractType(type)) hookTypeCheck(type, 'resolveType');
    if (!isObjectType(type) || type.name.startsWith('__')) continue;
    hookTypeCheck(type, 'isTypeOf');
    for (const field of Object.values(type.getFields())) hookField(type, field);
  }
}

function hookField(type: GraphQLNamedType, field: GraphQLField<unknown, unknown>): void {
  const earlier = hooks.get(field);
  if (field.resolve === undefined || field.resolve === earlier?.hook) return;
  earlier?.retire();
  const resolver = (field.resolve as Marked)[HOOK] ?? field.resolve;
  let servedType: GraphQLNamedType | null = type;
  const hook: FieldResolver = (source, args, context, info) => {
    const tracker = (context as Context)?.[OPERATION]?.fields;
    // A hook that was copied into another schema, or wrapped and hooked again, leaves it to the outer one.
    return tracker !== undefined && info?.parentType === servedType
      ? tracker.resolve(resolver, source, args, context, info)
      : resolver(source, args, context, info);
  };
  const retire = (): void => {
    servedType = null;
  };
  hooks.set(field, { hook, retire });
  field.resolve = Object.assign(hook, { [HOOK]: resolver });
}

function hookTypeCheck(type: GraphQLNamedType, name: 'resolveType' | 'isTypeOf'): void {
  const holder = type as unknown as Record<string, (TypeCheck & { [HOOK]?: TypeCheck }) | undefined>;
  const check = holder[name]?.[HOOK] ?? holder[name];
  if (!check) return;
  const hook: TypeCheck = (value, context, info, ...rest) => {
    const tracker =
      holder[name] === hook && info?.fieldNodes ? (context as Context)?.[OPERATION]?.fields : undefined;
    const call = (): unknown => check.call(type, value, context, info, ...rest);
    return tracker === undefined ? call() : tracker.checkType(type, call, value, context, info);
  };
  holder[name] = Object.assign(hook, { [HOOK]: check });
}

/** Execution's `fieldResolver`: the default one, except that methods and promises on a source are reported. */
export const resolveProperty: FieldResolver = (source, args, context, info) => {
  refuseAsParent(source, info);
  const isObject = (typeof source === 'object' && source !== null) || typeof source === 'function';
  const property = isObject ? (source as Record<string, unknown>)[info.fieldName] : undefined;
  const isPlain = typeof property !== 'object' && typeof property !== 'function';
  return isPlain && info.path.prev !== undefined
    ? property
    : resolveMember(property, source, args, context, info);
};

/** Apart from `resolveProperty`, so that a plain value does not pay for the closure. */
function resolveMember(
  property: unknown,
  source: unknown,
  args: unknown,
  context: unknown,
  info: GraphQLResolveInfo,
): unknown {
  const isMethod = typeof property === 'function';
  const read = (): unknown => (isMethod ? property.call(source, args, context, info) : property);
  const tracker = (context as Context)?.[OPERATION]?.fields;
  if (tracker === undefined) return read();
  if (isMethod || (tracker.watchesRoots && info.path.prev === undefined)) {
    return tracker.resolve(read, source, args, context, info);
  }
  return tracker.complete(property, info);
}

/**
 * A root value whose mutation methods are reported, for an executor that never gets `resolveProperty`.
 * Without it they would empty no cache. Gives `undefined` if `rootValue` has no such methods.
 */
export function hookRootMethods({ schema, rootValue }: ExecutionArgs): object | undefined {
  if (typeof rootValue !== 'object' || rootValue === null) return undefined;
  let standIn: object | undefined;
  for (const { name, resolve } of Object.values(schema.getMutationType()?.getFields() ?? {})) {
    if (resolve !== undefined || typeof Reflect.get(rootValue, name) !== 'function') continue;
    const value = (args: unknown, context: unknown, info: GraphQLResolveInfo): unknown =>
      resolveProperty(rootValue, args, context, info);
    standIn = Object.defineProperty(standIn ?? Object.create(rootValue), name, { value });
  }
  return standIn;
}

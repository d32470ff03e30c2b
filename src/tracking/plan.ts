import {
  type FieldNode,
  type GraphQLNamedType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  getNamedType,
  isAbstractType,
  Kind,
  type OperationDefinitionNode,
  type SelectionSetNode,
} from 'graphql';
import { ANYTHING, NOTHING, Outlook, unknown } from '../dispatch/outlook.js';
import { isOfType, objectTypesOf } from '../selection/type-set.js';
import { ensure } from '../support/maps.js';
import { conditionVariables, isSkipped, trueVariables } from './conditions.js';
import { deferredFields, defers } from './deferred.js';
import type { Knowledge } from './knowledge.js';
import type { Profile } from './profile.js';

/** The name under which a type's `resolveType` or `isTypeOf` is learnt, as if it were one of its fields. */
export const TYPE_CHECK = '(type)';

/** A document that takes more steps or levels than this to read counts as unknown. */
const MAX_STEPS = 20_000;
const MAX_DEPTH = 500;

/** Durations move slowly, so they are read again only for an execution that begins this long after the last that did. */
const REFRESH_MS = 100;
/** An operation keeps plans for this many combinations of its `@skip` and `@include` conditions. */
const MAX_VARIANTS = 32;

interface Variants {
  readonly conditions: readonly string[];
  /** By the conditions that are true. */
  readonly plans: Map<string, Plan>;
}

type ByOperation = WeakMap<OperationDefinitionNode, Variants>;
const variantsByServer = new WeakMap<Knowledge, WeakMap<GraphQLSchema, ByOperation>>();

/** A plan refers to its schema and its parsed document, so it lives only as long as both do. */
export function planOf(info: GraphQLResolveInfo, knowledge: Knowledge, anyFieldMayLoad: boolean): Plan {
  const bySchema = ensure(variantsByServer, knowledge, () => new WeakMap());
  const ofServer = ensure(bySchema, info.schema, () => new WeakMap());
  let variants = ofServer.get(info.operation);
  if (variants === undefined) {
    variants = { conditions: conditionVariables(info), plans: new Map() };
    ofServer.set(info.operation, variants);
  }
  const trueNames = trueVariables(variants.conditions, info);
  const key = trueNames.join();
  let plan = variants.plans.get(key);
  if (plan?.anyFieldMayLoad !== anyFieldMayLoad) {
    if (variants.plans.size === MAX_VARIANTS) variants.plans.clear();
    plan = new Plan(info.schema, info.fragments, info.operation, trueNames, knowledge, anyFieldMayLoad);
    variants.plans.set(key, plan);
  }
  return plan;
}

/** What an operation's text, and what is known of its fields, say about its loads. */
export class Plan {
  readonly #deferred: ReadonlySet<FieldNode>;
  readonly #outlooks = new Map<GraphQLNamedType, Map<SelectionSetNode, Outlook>>();
  readonly #unknown = new Set<Profile>();
  #revision = -1;
  #refreshedAt = Number.NEGATIVE_INFINITY;
  #steps = 0;
  #tooLarge = false;

  constructor(
    readonly schema: GraphQLSchema,
    private readonly fragments: GraphQLResolveInfo['fragments'],
    operation: OperationDefinitionNode,
    /** The variables of its `@skip` and `@include` that are true. */
    private readonly trueNames: readonly string[],
    private readonly knowledge: Knowledge,
    /** Set when the app has its own `fieldResolver`. */
    readonly anyFieldMayLoad: boolean,
  ) {
    this.#deferred = deferredFields(operation, fragments);
  }

  /** Another execution begins. Durations have moved since the last. */
  beginOperation(now: number): void {
    for (const profile of this.#unknown) this.knowledge.noteSelected(profile);
    if (this.knowledge.timed && Math.abs(now - this.#refreshedAt) >= REFRESH_MS) {
      this.#refreshedAt = now;
      this.#revision = -1;
    }
  }

  isDeferred(nodes: readonly FieldNode[]): boolean {
    return this.#deferred.size > 0 && nodes.every((node) => this.#deferred.has(node));
  }

  /** What follows once a field has its value. With `isChecked`, the value's type has been found too. */
  below(nodes: Iterable<FieldNode>, type: GraphQLNamedType, isChecked: boolean): Outlook {
    if (this.#tooLarge) return ANYTHING;
    if (this.#revision !== this.knowledge.revision.number) {
      this.#outlooks.clear();
      this.#unknown.clear();
      this.#steps = 0;
    }
    let outlook = NOTHING;
    for (const node of nodes) outlook = either(outlook, this.#below(node, type, isChecked, 0));
    this.#revision = this.knowledge.revision.number;
    return this.#tooLarge ? ANYTHING : outlook;
  }

  #below(node: FieldNode, type: GraphQLNamedType, isChecked: boolean, depth: number): Outlook {
    if (node.selectionSet === undefined || defers(node)) return NOTHING;
    const fields = this.#select(node.selectionSet, type, depth + 1);
    if (isChecked) return fields;
    if (isAbstractType(type) && type.resolveType) return this.#through(type, TYPE_CHECK, fields);
    let outlook = fields;
    for (const object of objectTypesOf(this.schema, type)) {
      this.#steps++;
      if (object.isTypeOf) outlook = either(outlook, this.#through(object, TYPE_CHECK, fields));
    }
    return outlook;
  }

  #select(selectionSet: SelectionSetNode, type: GraphQLNamedType, depth: number): Outlook {
    const ofType = this.#outlooks.get(type) ?? new Map<SelectionSetNode, Outlook>();
    const remembered = ofType.get(selectionSet);
    if (remembered !== undefined) return remembered;
    // Stands while the set is read, which ends the cycles of a document that was never validated.
    this.#outlooks.set(type, ofType.set(selectionSet, NOTHING));

    let outlook = NOTHING;
    for (const selection of selectionSet.selections) {
      this.#tooLarge ||= ++this.#steps > MAX_STEPS || depth > MAX_DEPTH;
      if (this.#tooLarge) return ANYTHING;
      if (isSkipped(selection, this.trueNames)) continue;
      if (selection.kind === Kind.FIELD) {
        outlook = either(outlook, this.#field(selection, type, depth));
        continue;
      }
      const fragment =
        selection.kind === Kind.FRAGMENT_SPREAD ? this.fragments[selection.name.value] : selection;
      const narrowed = this.#narrow(type, fragment?.typeCondition?.name.value);
      if (fragment === undefined || narrowed === undefined || defers(selection)) continue;
      outlook = either(outlook, this.#select(fragment.selectionSet, narrowed, depth + 1));
    }
    ofType.set(selectionSet, outlook);
    return outlook;
  }

  #field(node: FieldNode, parentType: GraphQLNamedType, depth: number): Outlook {
    const name = node.name.value;
    let outlook = NOTHING;
    let type: GraphQLNamedType | undefined;
    let below = NOTHING;
    for (const object of objectTypesOf(this.schema, parentType)) {
      this.#steps++;
      const field = object.getFields()[name];
      if (field === undefined) continue;
      if (node.selectionSet !== undefined && type !== getNamedType(field.type)) {
        type = getNamedType(field.type);
        below = this.#below(node, type, false, depth);
      }
      // A schema cannot tell that a source object has methods or promises, so those are learnt as they are met.
      const runsCode = field.resolve || this.anyFieldMayLoad || this.knowledge.findField(object, name);
      outlook = either(outlook, runsCode ? this.#through(object, name, below) : below);
    }
    return outlook;
  }

  #through(type: GraphQLNamedType, name: string, below: Outlook): Outlook {
    const profile = this.knowledge.field(type, name);
    const outlook = profile.from(0, below);
    if (profile.known) return outlook;
    this.#unknown.add(profile);
    return unknown(outlook);
  }

  #narrow(type: GraphQLNamedType, condition: string | undefined): GraphQLNamedType | undefined {
    if (condition === undefined) return type;
    if (isAbstractType(type)) return this.schema.getType(condition) ?? undefined;
    const [object] = objectTypesOf(this.schema, type);
    return object && isOfType(this.schema, object, condition) ? type : undefined;
  }
}

/** Two paths that run side by side. */
function either(a: Outlook, b: Outlook): Outlook {
  if (a === NOTHING || a === b) return b;
  return b === NOTHING ? a : new Outlook().include(a).include(b);
}

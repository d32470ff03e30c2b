import {
  type FieldNode,
  type GraphQLNamedType,
  type GraphQLResolveInfo,
  getNamedType,
  isAbstractType,
} from 'graphql';
import type { Coordinator } from '../dispatch/coordinator.js';
import type { Outlook } from '../dispatch/outlook.js';
import { Phase } from '../dispatch/work.js';
import { Cohort, type Site } from './cohort.js';
import type { Knowledge } from './knowledge.js';
import { listDepth } from './lists.js';
import { type Plan, TYPE_CHECK } from './plan.js';
import type { Profile } from './profile.js';
import type { RequestState } from './request.js';

/** One field node of one operation, on one type. All the items of a list share it. */
export class FieldSite implements Site {
  readonly kind = 'outsideWork';
  readonly startsWithWave = false;
  readonly phase = Phase.executing;
  readonly servesUnknown = false;
  readonly coordinator: Coordinator;
  readonly knowledge: Knowledge;
  readonly profile: Profile;
  readonly listDepth: number;
  private readonly fieldName: string;
  readonly deferred: boolean;
  readonly hasChildren: boolean;
  readonly followed: boolean;
  readonly node: FieldNode | undefined;
  readonly #returnType: GraphQLResolveInfo['returnType'];
  #nodes: readonly FieldNode[];
  #lastNodes: readonly FieldNode[];
  #cohort: Cohort;
  #below: Outlook | undefined = undefined;
  #revision = -1;

  constructor(
    request: RequestState,
    readonly owner: object,
    private readonly plan: Plan,
    info: GraphQLResolveInfo,
    /** The field's parent type, or the type whose `resolveType` or `isTypeOf` is called for the field's value. */
    private readonly type: GraphQLNamedType,
    private readonly isTypeCheck: boolean,
    readonly level: number,
    readonly isUrgent: boolean,
    /** Another site of the same node. */
    readonly sibling: FieldSite | undefined,
  ) {
    this.fieldName = isTypeCheck ? (isAbstractType(type) ? 'resolveType' : 'isTypeOf') : info.fieldName;
    this.listDepth = isTypeCheck ? 0 : listDepth(info.returnType);
    this.coordinator = request.coordinator;
    this.knowledge = request.settings.knowledge;
    this.profile = this.knowledge.field(type, isTypeCheck ? TYPE_CHECK : info.fieldName);
    this.#nodes = this.#lastNodes = info.fieldNodes;
    this.node = info.fieldNodes[0];
    this.#returnType = info.returnType;
    this.deferred = plan.isDeferred(info.fieldNodes);
    this.hasChildren = this.node?.selectionSet !== undefined;
    this.followed = this.coordinator.isDiagnosed || this.profile.shouldFollow();
    this.#cohort = new Cohort(this, 0);
  }

  get field(): string {
    return `${this.type.name}.${this.fieldName}`;
  }

  get name(): string {
    return this.field;
  }

  isFor(type: GraphQLNamedType, isTypeCheck: boolean, level: number): boolean {
    return this.type === type && this.isTypeCheck === isTypeCheck && this.level === level;
  }

  /** The cohort that a new call joins. A fragment's field may be merged with other nodes in each place. */
  cohortFor(nodes: readonly FieldNode[]): Cohort {
    if (nodes.length > 1 && nodes !== this.#lastNodes) this.#merge(nodes);
    if (this.#cohort.dismissed) this.#cohort = new Cohort(this, 0);
    return this.#cohort;
  }

  below(): Outlook {
    if (this.#below === undefined || this.#revision !== this.knowledge.revision.number) {
      this.#below = this.plan.below(this.#nodes, getNamedType(this.#returnType), this.isTypeCheck);
      this.#revision = this.knowledge.revision.number;
    }
    return this.#below;
  }

  #merge(nodes: readonly FieldNode[]): void {
    const last = this.#lastNodes;
    this.#lastNodes = nodes;
    if (!this.hasChildren || nodes.every((node, index) => node === last[index])) return;
    this.#nodes = [...new Set([...this.#nodes, ...nodes])];
    this.#below = undefined;
  }
}

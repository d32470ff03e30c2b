import { FieldTracker, OPERATION } from '../tracking/field-tracker.js';
import { SEAT, type Seat } from './batched-request.js';
import { OperationGroup, type OperationType } from './operation-group.js';
import type { Settings } from './options.js';
import type { Scope } from './scope.js';

export interface Context {
  [OPERATION]?: Membership;
  [SEAT]?: Seat;
  loaders?: unknown;
  params?: { operationName?: string | null };
  request?: { signal?: AbortSignal };
}

/** The tracker of an operation that has found its group and partition. It is what a context keeps. */
export class Membership extends FieldTracker<Scope> {
  /** Set while the `context` option has made it and no execution has taken it over. */
  isAhead = false;

  constructor(
    readonly group: OperationGroup,
    scope: Scope,
  ) {
    super(scope, group.type);
  }

  attachTo(context: Context): void {
    context[OPERATION] = this;
    if (this.scope.loaders !== undefined) context.loaders = this.scope.loaders;
  }
}

/** Queries of a batched request join its group. Any other operation, also one of unknown type, gets its own. */
export function join(settings: Settings, context: Context, type: OperationType | undefined): Membership {
  const seat = context[SEAT];
  const request = seat?.holdsRequest ? seat.request : undefined;
  const createGroup = (): OperationGroup =>
    new OperationGroup(settings, type ?? 'query', context.request?.signal, request);
  if (type !== 'query') seat?.leave();
  const group = seat?.join(createGroup) ?? createGroup();
  return new Membership(group, group.scopeFor(context));
}

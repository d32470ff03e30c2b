import type { BatchRecord } from '../dispatch/observer.js';
import type { BatchReason, WorkKind } from '../dispatch/work.js';

const WAITED_FOR: Record<WorkKind, string> = {
  operation: "the request's other operations to start",
  batch: 'another batch that could lead to more keys',
  outsideWork: "a resolver's own I/O that could lead to more keys",
};

const RAN_OUT = 'maxWaitMs ran out.';
const LEFT: Record<BatchReason, string> = {
  complete: 'nothing more could add a key in time.',
  deadline: 'a longer wait would have delayed the response.',
  exhausted: 'nothing that was under way could add a key.',
  level: 'every resolver of its level had been called.',
  full: 'it had as many keys as its maxBatchSize allows.',
  capacity: "it reached its policy's capacity.",
  timeout: "its policy's timeoutMs ran out.",
  idle: 'its loader was free for another call.',
  immediate: 'this loader keeps its own time.',
  retry: 'a merged call failed, and this is the second try for some of its keys.',
  'maxWait:operation': RAN_OUT,
  'maxWait:batch': RAN_OUT,
  'maxWait:outsideWork': RAN_OUT,
};

export const whyItLeft = ({ reason, heldFor }: BatchRecord): string =>
  `${heldFor ? `It waited for ${WAITED_FOR[heldFor]}, and left` : 'It left'} because ${LEFT[reason]}`;

/** Otherwise its `waitedMs` is only the rest of the tick, which DataLoader waits too. */
export const wasHeld = ({ reason, heldFor, queued }: BatchRecord): boolean =>
  heldFor !== undefined ||
  (queued?.waitedMs ?? 0) >= 1 ||
  reason === 'capacity' ||
  reason === 'timeout' ||
  reason === 'idle';

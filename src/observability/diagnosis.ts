import { statements } from '../statements/senders.js';
import { BatchCheck } from './checks/batches.js';
import type { Check, Locate } from './checks/check.js';
import { DataLoaderCheck } from './checks/data-loaders.js';
import { LoopCheck } from './checks/loops.js';
import { MadeInPlaceCheck } from './checks/made-in-place.js';
import { OwnIoCheck } from './checks/own-io.js';
import { StatementCheck } from './checks/statements.js';
import { type Finding, keyOfFinding, worstFirst } from './findings.js';

/** All the checks of one request. Without `locate`, its findings have no location. */
export class Diagnosis {
  readonly checks: readonly Check[];

  constructor(locate?: Locate, more: readonly Check[] = []) {
    statements.isWanted = true;
    // Where two checks blame one field, the first speaks: it has the more certain evidence.
    this.checks = [StatementCheck, MadeInPlaceCheck, DataLoaderCheck, LoopCheck, OwnIoCheck, BatchCheck]
      .map((Kind): Check => new Kind(locate))
      .concat(more);
  }

  findings(): Finding[] {
    const byKey = new Map<string, Finding>();
    for (const finding of this.checks.flatMap((check) => check.findings()))
      if (!byKey.has(keyOfFinding(finding))) byKey.set(keyOfFinding(finding), finding);
    return [...byKey.values()].sort(worstFirst);
  }

  clear(): void {
    for (const check of this.checks) check.clear();
  }
}

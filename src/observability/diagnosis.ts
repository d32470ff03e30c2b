import { BatchCheck } from './checks/batches.js';
import type { Check, Locate } from './checks/check.js';
import { DataLoaderCheck } from './checks/data-loaders.js';
import { LoopCheck } from './checks/loops.js';
import { MadeInPlaceCheck } from './checks/made-in-place.js';
import { OwnIoCheck } from './checks/own-io.js';
import { type Finding, keyOfFinding } from './findings.js';

/** All the checks of one request. Without `locate`, its findings have no location. */
export class Diagnosis {
  readonly checks: readonly Check[];

  constructor(locate?: Locate) {
    // Where two checks blame one field, the first speaks: it has the more certain evidence.
    this.checks = [MadeInPlaceCheck, DataLoaderCheck, LoopCheck, OwnIoCheck, BatchCheck].map(
      (Kind) => new Kind(locate),
    );
  }

  findings(): Finding[] {
    const byKey = new Map<string, Finding>();
    for (const finding of this.checks.flatMap((check) => check.findings()))
      if (!byKey.has(keyOfFinding(finding))) byKey.set(keyOfFinding(finding), finding);
    return [...byKey.values()];
  }

  clear(): void {
    for (const check of this.checks) check.clear();
  }
}

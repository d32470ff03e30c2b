import { statements } from '../statements/senders.js';
import { ensure } from '../support/maps.js';
import { BatchCheck } from './checks/batches.js';
import type { CallsFinding, Check, Locate } from './checks/check.js';
import { DataLoaderCheck } from './checks/data-loaders.js';
import { LoopCheck } from './checks/loops.js';
import { MadeInPlaceCheck } from './checks/made-in-place.js';
import { OwnIoCheck } from './checks/own-io.js';
import { StatementCheck } from './checks/statements.js';
import { type Finding, keyOfFinding, worstFirst } from './findings.js';

function firstOfEach<Kind extends Finding>(findings: readonly Kind[]): Kind[] {
  const byKey = new Map<string, Kind>();
  for (const finding of findings) ensure(byKey, keyOfFinding(finding), () => finding);
  return [...byKey.values()];
}

/** All the checks of one request. Without `locate`, its findings have no location. */
export class Diagnosis {
  readonly checks: readonly Check[];
  readonly #statements: StatementCheck;

  constructor(locate?: Locate, more: readonly Check[] = []) {
    statements.isWanted = true;
    this.#statements = new StatementCheck(locate);
    const kinds = [MadeInPlaceCheck, DataLoaderCheck, LoopCheck, OwnIoCheck, BatchCheck];
    // Where two checks blame one field, the first speaks: it has the more certain evidence.
    this.checks = [this.#statements, ...kinds.map((Kind) => new Kind(locate)), ...more];
  }

  findings(): Finding[] {
    const all = firstOfEach(this.checks.flatMap((check) => check.findings()));
    return firstOfEach(all.map((finding) => this.#withStatement(finding))).sort(worstFirst);
  }

  #withStatement({ calls, ...finding }: CallsFinding): Finding {
    const sent =
      calls &&
      (this.#statements.commonestOf(calls.loaders) ?? this.#statements.commonestOf([finding.subject]));
    return calls && sent
      ? { ...finding, statement: sent[0], count: Math.min(sent[1], calls.times) }
      : finding;
  }

  clear(): void {
    for (const check of this.checks) check.clear();
  }
}

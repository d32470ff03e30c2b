import { guarded } from '../support/promises.js';
import { aFunction, isThenable, type Rule } from '../support/validate.js';
import type { Finding } from './findings.js';

function refusePromise(): never {
  throw new TypeError('It must answer at once, but gave a promise.');
}

/** Findings to leave out: by their subjects, such as `['User.avatar']`, or where a function gives `true`. */
export type IgnoredFindings = readonly string[] | ((finding: Finding) => boolean);

export const ignoreRule: Rule = {
  expected: "a list of subjects, such as ['User.avatar'], or a function of the finding",
  test: (value) =>
    aFunction.test(value) || (Array.isArray(value) && value.every((subject) => typeof subject === 'string')),
};

/** Gives a filter for the findings that stay. If the function throws, the finding stays and no request notices. */
export function unlessIgnored(owner: string, ignore: IgnoredFindings = []): (finding: Finding) => boolean {
  if (typeof ignore !== 'function') return ({ subject }) => !ignore.includes(subject);
  let isIgnored = false;
  const ask = guarded(`${owner}: "ignore"`, (finding: Finding) => {
    isIgnored = false;
    const answer: unknown = ignore(finding);
    isIgnored = !isThenable(answer) && Boolean(answer);
    // Given back, so that its own rejection is logged and not left unhandled.
    return isThenable(answer) && answer.then(refusePromise);
  });
  return (finding) => {
    ask(finding);
    return !isIgnored;
  };
}

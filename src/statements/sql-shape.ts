/** A longer text is cut, so that a huge statement costs no more than this. */
const MOST_READ = 100_000;
const LONGEST_SHAPE = 400;

const TOKEN = new RegExp(
  [
    /(?<space>\s+|--[^\n]*|#(?=[\s\w])[^\n]*)/,
    /(?<comment>\/\*)/,
    /(?<dollar>\$(?:[p{L}_][p{L}\d_]*)?\$)/,
    /(?<quote>(?:[a-z]|u&|_\w+)?'|["`])/,
    /(?<value>(?:[$?]|(?<!:):|@)\w+|\?|\.?\d[\w.]*(?:-[\da-f]\w*)*|(?:true|false)\b)/,
    /[p{L}_][p{L}\d_$]*|[\s\S]/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'iuy',
);

/** After one of these, text in double quotes may be a string, as in MySQL or JSON. */
const BEFORE_VALUE =
  /(?:[=<>:[]|\b(?:like|ilike|between|then|else|regexp)|\b(?:in|values) ?\([^)]*|\?,|\?\), ?\(|\? and) ?$/i;
const NAME = /^[\p{L}_][\p{L}\d_$.>-]*$/u;

/** Where a comment that may hold others ends. */
function endOfComment(text: string, from: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = from;
  for (let depth = 1; depth > 0; ) {
    const mark = marks.exec(text);
    if (mark === null) return text.length;
    depth += mark[0] === '/*' ? 1 : -1;
  }
  return marks.lastIndex;
}

/** Where quoted text ends. Dialects differ on whether a backslash escapes a quote, so after one nothing more is read. */
function endOfQuoted(text: string, from: number, opening: string): number {
  const quote = opening.at(-1) as string;
  const escapes = opening.toLowerCase() === "e'";
  for (let at = from; at < text.length; at++) {
    if (text[at] === '\\') {
      if (!escapes && text[at + 1] === quote) break;
      at++;
    } else if (text[at] === quote && text[++at] !== quote) return at;
  }
  return text.length;
}

/** Adds one token, and folds `?, ?` and `(?), (?)` as they appear. */
function append(shape: string, token: string): string {
  if (token === ' ') return shape === '' || shape.endsWith(' ') ? shape : `${shape} `;
  if (token === '?') return `${shape.replace(/(?<=[(,=<>[] ?)[-+]$/, '').replace(/\?(?:::\w+)? ?, ?$/, '')}?`;
  return token === ')' ? `${shape})`.replace(/(\([^()]*\?[^()]*\)) ?, ?\1$/, '$1') : shape + token;
}

/** A statement with its comments dropped, and every literal, parameter and list of them folded to `?`. */
export function sqlShape(statement: string): string {
  const text = statement.slice(0, MOST_READ);
  let shape = '';
  let at = 0;
  while (at < text.length && shape.length < LONGEST_SHAPE) {
    TOKEN.lastIndex = at;
    const match = TOKEN.exec(text) as RegExpExecArray;
    const { space, comment, dollar, quote, value } = match.groups as Record<string, string | undefined>;
    const start = TOKEN.lastIndex;
    let token = space || comment ? ' ' : dollar || quote || value ? '?' : match[0];
    at = start;
    if (comment) at = endOfComment(text, start);
    if (dollar) at = text.includes(dollar, start) ? text.indexOf(dollar, start) + dollar.length : text.length;
    if (quote) at = endOfQuoted(text, start, quote);
    if (quote === '"' || quote === '`') {
      const isName = NAME.test(text.slice(start, at - 1)) && at - start < 130;
      if (isName && (quote === '`' || text[at] === '.' || !BEFORE_VALUE.test(shape)))
        token = text.slice(start - 1, at);
    }
    shape = append(shape, token);
  }
  const isCut = at < text.length || text.length < statement.length;
  // A slice would keep the whole statement alive, with its values.
  return [...shape.trim(), isCut ? '…' : ''].join('');
}

/** These begin, end or set up a transaction, and there is nothing to merge in them. */
export const isHousekeeping = (shape: string): boolean =>
  /^(?:begin|start transaction|commit|rollback|end|savepoint|release|set|reset|discard|deallocate)\b/i.test(
    shape,
  );

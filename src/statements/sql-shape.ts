/** A longer text is cut, so that a huge statement costs no more than this. */
const MOST_READ = 100_000;
const LONGEST_SHAPE = 20_000;
/** Folding looks back over no more than twice this, so that its cost does not grow with the shape. */
const WINDOW = 400;
/** Of a long shape, the start and the end are shown. An ORM's has its table and its condition at the end. */
const SHOWN = { head: 140, tail: 260 };

const TOKEN = new RegExp(
  [
    /(?<space>\s+|--[^\n]*)/u,
    /(?<hash>#(?![>-])[^\n]*)/u,
    /(?<comment>\/\*)/u,
    /(?<dollar>\$(?:[\p{L}_][\p{L}\d_]*)?\$)/u,
    /(?<quote>(?:[a-z]|u&|_\w+)?'|["`])/u,
    /(?<value>(?:[$?]|(?<!:):|@)\w+|\?|\.?\d[\w.]*(?:-[\da-f]\w*)*|(?:true|false)\b)/u,
    /[\p{L}_][\p{L}\d_$]*|[\s\S]/u,
  ]
    .map(({ source }) => source)
    .join('|'),
  'iuy',
);

/** After one of these, text in double quotes may be a string, as in MySQL or JSON. */
const BEFORE_VALUE =
  /(?:[=<>:[]|\b(?:like|ilike|between|between \? and|then|else|regexp)|\b(?:in|values) ?\((?! ?select\b)[^)]*|\?,|\?\), ?\() ?$/i;
/** Before one of these, it is a table or a column all the same. */
const AFTER_NAME = /^(?:\.| ?=)/;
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

/** Whether `quoted`, with its quotes, is an identifier and not a string. */
const isName = (quoted: string, before: string, after: string): boolean =>
  quoted.length < 130 &&
  NAME.test(quoted.slice(1, -1)) &&
  (quoted.startsWith('`') ||
    (quoted.startsWith('"') && (AFTER_NAME.test(after) || !BEFORE_VALUE.test(before))));

/** Gives what the token at `at` adds to the shape, and where the next one starts. */
function readToken(text: string, at: number, before: string): [token: string, next: number] {
  TOKEN.lastIndex = at;
  const match = TOKEN.exec(text) as RegExpExecArray;
  const { space, hash, comment, dollar, quote, value } = match.groups as Record<string, string | undefined>;
  const next = TOKEN.lastIndex;
  // A comment in MySQL is an operator in PostgreSQL, after which a literal may go on into the next line.
  if (hash) return [' ', /['"$]|\/\*/.test(hash) ? text.length : next];
  if (comment) return [' ', endOfComment(text, next)];
  if (dollar) {
    const closing = text.indexOf(dollar, next);
    return ['?', closing === -1 ? text.length : closing + dollar.length];
  }
  if (!quote) return [space ? ' ' : value ? '?' : match[0], next];
  const end = endOfQuoted(text, next, quote);
  const quoted = text.slice(at, end);
  return [isName(quoted, before, text.slice(end, end + 2)) ? quoted : '?', end];
}

/** A checksum stands for the middle of a long shape, so that shapes which differ only there stay apart. */
function abridge(shape: string): string {
  if (shape.length <= SHOWN.head + SHOWN.tail + 20) return shape;
  let sum = 0;
  for (let at = 0; at < shape.length; at++) sum = (Math.imul(sum, 31) + shape.charCodeAt(at)) >>> 0;
  return `${shape.slice(0, SHOWN.head)} …${sum.toString(36)}… ${shape.slice(-SHOWN.tail)}`;
}

/** A statement with its comments dropped, and every literal, parameter and list of them folded to `?`. */
export function sqlShape(statement: string): string {
  const text = statement.slice(0, MOST_READ);
  let [settled, recent, at] = ['', '', 0];
  while (at < text.length && settled.length < LONGEST_SHAPE) {
    const [token, next] = readToken(text, at, recent);
    recent = append(recent, token);
    at = next;
    if (recent.length > 2 * WINDOW)
      [settled, recent] = [settled + recent.slice(0, -WINDOW), recent.slice(-WINDOW)];
  }
  const isCut = at < statement.length;
  // A slice would keep the whole statement alive, with its values.
  return [...abridge((settled + recent).trim()), isCut ? '…' : ''].join('');
}

/** These begin, end or set up a transaction, and there is nothing to merge in them. */
export const isHousekeeping = (shape: string): boolean =>
  /^(?:begin|start transaction|commit|rollback|end|savepoint|release|set|reset|discard|deallocate)\b/i.test(
    shape,
  );

/** A longer text is cut, so that a huge statement costs no more than this. */
const MOST_READ = 100_000;
const LONGEST_SHAPE = 20_000;
/** Folding looks back over no more than twice this, so that its cost does not grow with the shape. */
const WINDOW = 400;
/** Of a long shape, the start and the end are shown. An ORM's has its table and its condition at the end. */
const SHOWN = { head: 140, tail: 260 };

const TOKEN = new RegExp(
  [
    /(?<space>\s+)/u,
    /(?<line>--[^\n]*|#(?![>-])[^\n]*)/u,
    /(?<comment>\/\*)/u,
    /(?<dollar>\$(?:[\p{L}_][\p{L}\d_]*)?\$)/u,
    /(?<escape>(?<=escape\s)'\\'(?!'))/u,
    /(?<quote>(?:[a-z]|u&|_\w+)?'|["`])/u,
    /(?<value>(?:[$?]|(?<!:):|@)\w+|\?|\.?\d[\w.]*(?:-[\da-f]\w*)*|(?:true|false)\b)/u,
    /[\p{L}_][\p{L}\d_$]*|[\s\S]/u,
  ]
    .map(({ source }) => source)
    .join('|'),
  'iuy',
);

/** Text in double quotes is a name in PostgreSQL, and a string in MySQL or JSON. Some dialects take it for either. */
type DoubleQuotes = 'names' | 'strings' | 'either';
const QUOTES_NAMES = /\b(?:from|join|into|update)\s+"\w+"|"\w+"\."|\$1\b/i;
/** Where it can be either, it may be a string after one of these. */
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

/** What has just been said twice, as in `(?), (?)` and `id = ? OR id = ?`. */
const REPEATED = {
  ')': /(\([^()]*\?[^()]*\)) ?(?:,|or) ?\1$/i,
  '?': /(?<![\w."`])([\w."`]+ ?= ?\?) or \1$/i,
};

/** Adds one token, and folds lists as they appear. */
function append(shape: string, token: string): string {
  if (token === ' ') return shape === '' || shape.endsWith(' ') ? shape : `${shape} `;
  if (token !== '?' && token !== ')') return shape + token;
  const before =
    token === '?' ? shape.replace(/(?<=[(,=<>[] ?)[-+]$/, '').replace(/\?(?:::\w+)? ?, ?$/, '') : shape;
  return (before + token).replace(REPEATED[token], '$1');
}

/** Whether `quoted`, with its quotes, is an identifier and not a string. */
function isName(quoted: string, before: string, after: string, quotes: DoubleQuotes): boolean {
  if (quoted.length >= 130 || !NAME.test(quoted.slice(1, -1))) return false;
  if (!quoted.startsWith('"')) return quoted.startsWith('`');
  return quotes === 'either' ? AFTER_NAME.test(after) || !BEFORE_VALUE.test(before) : quotes === 'names';
}

/** Gives what the token at `at` adds to the shape, and where the next one starts. */
function readToken(
  text: string,
  at: number,
  before: string,
  quotes: DoubleQuotes,
): [token: string, next: number] {
  TOKEN.lastIndex = at;
  const match = TOKEN.exec(text) as RegExpExecArray;
  const {
    space,
    line,
    comment,
    dollar,
    escape: mark,
    quote,
    value,
  } = match.groups as Record<string, string | undefined>;
  const next = TOKEN.lastIndex;
  // Dialects differ on whether `#` starts a comment, and whether a lone CR ends one. A literal may then start there,
  // and go on into the next line.
  if (line) return [' ', /^#|\r./.test(line) && /['"$]|\/\*/.test(line) ? text.length : next];
  if (comment) return [' ', endOfComment(text, next)];
  if (dollar) {
    const closing = text.indexOf(dollar, next);
    return ['?', closing === -1 ? text.length : closing + dollar.length];
  }
  if (!quote) return [space ? ' ' : value || mark ? '?' : match[0], next];
  const end = endOfQuoted(text, next, quote);
  const quoted = text.slice(at, end);
  return [isName(quoted, before, text.slice(end, end + 2), quotes) ? quoted : '?', end];
}

/** A checksum stands for the middle of a long shape, so that shapes which differ only there stay apart. */
function abridge(shape: string): string {
  if (shape.length <= SHOWN.head + SHOWN.tail + 20) return shape;
  let sum = 0;
  for (let at = 0; at < shape.length; at++) sum = (Math.imul(sum, 31) + shape.charCodeAt(at)) >>> 0;
  return `${shape.slice(0, SHOWN.head)} …${sum.toString(36)}… ${shape.slice(-SHOWN.tail)}`;
}

/** A statement with its comments dropped, and every literal, parameter and list of them folded to `?`. */
export function sqlShape(statement: string, isPostgres = false): string {
  const text = statement.slice(0, MOST_READ);
  const quotes = isPostgres ? 'names' : QUOTES_NAMES.test(text) ? 'either' : 'strings';
  let [settled, recent, at] = ['', '', 0];
  while (at < text.length && settled.length < LONGEST_SHAPE) {
    const [token, next] = readToken(text, at, recent, quotes);
    recent = append(recent, token);
    at = next;
    if (recent.length > 2 * WINDOW)
      [settled, recent] = [settled + recent.slice(0, -WINDOW), recent.slice(-WINDOW)];
  }
  const isCut = at < statement.length;
  // A slice would keep the whole statement alive, with its values.
  return [...abridge((settled + recent).trim()), isCut ? '…' : ''].join('');
}

const HOUSEKEEPING = [
  /^(?:begin|start transaction|commit|rollback|end|savepoint|release|set|reset|show|discard|deallocate)\b/i,
  /^select (?:pg_catalog\.)?(?:set_config|pg_(?:try_)?advisory_\w+) ?\((?!.*\bfrom\b)/i,
  // A pool asks whether a connection is alive.
  /^select \?$/i,
  /^(?:fetch|move|close)\b/i,
  // A driver asks for the types on each new connection.
  /\b(?:from|join) pg_catalog\.pg_type\b/i,
];

/** Whether it only tends a connection, a transaction, a lock or a cursor, so that there is nothing to merge. */
export const isHousekeeping = (shape: string): boolean =>
  shape.split(/ ?; ?/).every((part) => part === '' || HOUSEKEEPING.some((kind) => kind.test(part)));

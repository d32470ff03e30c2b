// Reads the app's own frames out of a stack trace, at their places in the original source.
import { builtIn } from '../support/runtime.js';
import { originalPosition, type Position } from './source-maps.js';

export interface Frame {
  /** The function's name, without its class. */
  readonly name: string;
  /** Whether it only awaits the code above it. */
  readonly isAsync: boolean;
  /** The same for all frames of one function. */
  readonly functionId: string;
  readonly location: string;
}

/** Deep enough to reach a resolver from inside an ORM and its driver. */
const DEPTH = 50;
const POSITION = /^\s*at (?:async )?(?:.*? \()?(.+?):(\d+):(\d+)\)?$/m;
const NOT_THE_APP = /^(node|ext|bun):|^native$|^eval at |[\\/]node_modules[\\/]/;
const IN_A_LIBRARY = /[\\/]node_modules[\\/]/;

/**
 * One stack, twice. Code that is compiled in memory, as by tsx or Jest, has its true positions only in the text that
 * its tool formats. That text has wrong function names under Jest, so those come from the engine's own frames.
 */
export interface Stack {
  readonly error: Error;
  readonly sites: readonly NodeJS.CallSite[];
  /** Present once they have been read. */
  frames?: Frame[];
}

export function captureStack(): Stack {
  const { stackTraceLimit, prepareStackTrace } = Error;
  // Unlike an assignment, this does not throw where the built-in objects are frozen.
  Reflect.set(Error, 'stackTraceLimit', DEPTH);
  const error = new Error();
  Reflect.set(Error, 'prepareStackTrace', (_: Error, sites: unknown) => sites);
  const sites: unknown = new Error().stack;
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  return { error, sites: Array.isArray(sites) ? sites : [] };
}

function* positionsOf({ error, sites }: Stack): Generator<Position & { site: NodeJS.CallSite | undefined }> {
  const lines = String(error.stack).match(/^\s*at .*$/gm) ?? [];
  for (const [index, text] of lines.entries()) {
    const [, file, line, column] = POSITION.exec(text) ?? [];
    if (file === undefined) continue;
    const position = { file, line: Number(line), column: Number(column) };
    const site = lines.length === sites.length ? sites[index] : undefined;
    yield { site, ...(NOT_THE_APP.test(file) ? position : originalPosition(position)) };
  }
}

let ownFolder: string | undefined;

/** This package may be linked, and so lie outside `node_modules`. In a bundle without a map, all code counts as its. */
function isOwn(file: string): boolean {
  const [top] = ownFolder === undefined ? positionsOf(captureStack()) : [];
  ownFolder ??= top?.file.replace(/((esm|cjs)[\\/])?observability[\\/]stack\.\w+$/, '');
  return ownFolder !== undefined && file.startsWith(ownFolder);
}

function shorten(file: string): string {
  const relative = builtIn('node:path')?.relative(process.cwd(), file);
  return relative === undefined || relative.startsWith('..') ? file : relative;
}

/** The app's frames, innermost first, down to where the plugin called the resolver or batch function. */
export function appFrames(stack: Stack): Frame[] {
  if (stack.frames !== undefined) return stack.frames;
  const frames: Frame[] = [];
  stack.frames = frames;
  try {
    for (const { site, file, line, column } of positionsOf(stack)) {
      if (/(?:tracking[\\/]current-call|queue[\\/]outcome)\.\w+$/.test(file)) break;
      // A library's source map may point outside `node_modules`, as TypeORM's does.
      if (NOT_THE_APP.test(file) || IN_A_LIBRARY.test(site?.getFileName() ?? '') || isOwn(file)) continue;
      frames.push({
        name: site?.getFunctionName()?.replace(/^.*\./, '') ?? '',
        isAsync: site?.isAsync() ?? false,
        functionId: `${file} ${site?.getEnclosingLineNumber?.() ?? line} ${site?.getEnclosingColumnNumber?.()}`,
        location: `${shorten(file)}:${line}:${column}`,
      });
    }
  } catch {
    // An app's own `prepareStackTrace` may throw, and Deno may deny the working directory. Neither is a request's fault.
  }
  return frames;
}

// Node applies source maps to stacks only under `--enable-source-maps`. This does so without that flag.
import type { SourceMap, SourceMapping } from 'node:module';
import { LRUCache } from 'lru-cache';
import { builtIn } from '../support/runtime.js';

export interface Position {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

interface Mapped {
  readonly map?: SourceMap;
  /** What the map's sources are relative to. */
  readonly base?: URL;
}

const byFile = new LRUCache<string, Mapped>({ max: 50 });

/** Reads a map that is in the file or beside it. One at any other kind of URL is not fetched. */
function readMap(file: string): Mapped {
  const [fs, url, module] = [builtIn('node:fs'), builtIn('node:url'), builtIn('node:module')];
  if (!fs || !url || !module) return {};
  const link = [...fs.readFileSync(file, 'utf8').matchAll(/^\/\/# sourceMappingURL=(\S+)\s*$/gm)].at(-1)?.[1];
  if (link === undefined) return {};
  const inline = /^data:[^,]*;base64,(.*)/.exec(link)?.[1];
  const at = new URL(inline === undefined ? link : '', url.pathToFileURL(file));
  const payload = JSON.parse(
    String(inline === undefined ? fs.readFileSync(at) : Buffer.from(inline, 'base64')),
  );
  const root = payload.sourceRoot ? payload.sourceRoot.replace(/\/?$/, '/') : '';
  return { map: new module.SourceMap(payload), base: new URL(root, at) };
}

function mapOf(file: string): Mapped {
  if (!byFile.has(file)) {
    try {
      byFile.set(file, readMap(file));
    } catch {
      // The file or its map is not there, or this runtime cannot read it.
      byFile.set(file, {});
    }
  }
  return byFile.get(file) as Mapped;
}

const toPath = (file: string): string =>
  (file.startsWith('file:') && builtIn('node:url')?.fileURLToPath(file)) || file;

/** Where a position of a compiled file comes from. Without a map, it is the position itself. */
export function originalPosition({ file, line, column }: Position): Position {
  const { map, base } = mapOf(toPath(file));
  const entry: Partial<SourceMapping> = map?.findEntry(line - 1, column - 1) ?? {};
  if (entry.originalSource === undefined) return { file: toPath(file), line, column };
  return {
    file: toPath(new URL(entry.originalSource, base).href),
    line: (entry.originalLine ?? 0) + 1,
    column: (entry.originalColumn ?? 0) + 1,
  };
}

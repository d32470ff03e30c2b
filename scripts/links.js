import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** The pages of the manual, in the repository or in an installed copy of the package. */
export const pagesIn = (root) =>
  [...readdirSync(root), ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)]
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(root, name));

const anchorsOf = (page) =>
  [...readFileSync(page, 'utf8').matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

/** Throws at a relative link whose file or heading is not there. */
export function checkLinks(root) {
  for (const page of pagesIn(root)) {
    for (const [link, path, anchor] of readFileSync(page, 'utf8').matchAll(
      /\]\((?!https?:)([^)#]*)#?([^)]*)\)/g,
    )) {
      const target = path === '' ? page : join(dirname(page), path);
      assert(
        existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)),
        `${page} has the dead link ${link}`,
      );
    }
  }
}

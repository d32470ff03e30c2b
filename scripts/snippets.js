import { readFileSync } from 'node:fs';

/** The TypeScript blocks of a Markdown file, each with the line that it starts on and the file that it names. */
export function snippetsOf(file) {
  const text = readFileSync(file, 'utf8');
  return [...text.matchAll(/^```ts\n(.*?)^```$/gms)].map((match) => ({
    code: match[1],
    file: /^\/\/ ([\w-]+\.ts)\n/.exec(match[1])?.[1],
    line: text.slice(0, match.index).split('\n').length,
  }));
}

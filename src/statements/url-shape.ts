const WORD = /^[a-z][a-z_-]{0,31}(?:\.(?:json|xml))?$|^[a-z]+(?:[A-Z][a-z]+)+$/;
const PREFIX = /^(?:api|rest|internal|public|v\d{1,2})$/;
const MOST_SEGMENTS = 12;

/**
 * The method, host and path of a request, without its query string or credentials, and with ids folded to `?`.
 *
 * An id may be a word, such as a user's name. So a word is kept only where paths have the name of a collection, and
 * only if `isValue` does not know it as something that the sender was given.
 */
export function urlShape(method: string, address: string, isValue: (text: string) => boolean): string {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url === undefined || !/^https?:$/.test(url.protocol)) return `${method} ?`;
  let previous: 'prefix' | 'name' | 'id' | 'word' = 'prefix';
  const path = url.pathname.split('/', MOST_SEGMENTS).map((segment) => {
    if (segment === '' || (previous === 'prefix' && PREFIX.test(segment))) return segment;
    const isWord = WORD.test(segment) && !isValue(segment.replace(/\.\w+$/, ''));
    const isName = isWord && previous !== 'name' && (previous !== 'word' || segment.endsWith('s'));
    previous = isName ? 'name' : isWord ? 'word' : 'id';
    return isName ? segment : '?';
  });
  const labels = url.host.split('.');
  const host = labels.map((label, index) =>
    index < labels.length - 2 && /[a-z]/.test(label) && isValue(label) ? '?' : label,
  );
  return [...`${method} ${host.join('.')}${path.join('/')}`].join('');
}

const WORD = /^[a-z][a-z_-]{0,31}(?:\.(?:json|xml))?$|^[a-z]+(?:[A-Z][a-z]+)+$/;
const PREFIX = /^(?:api|rest|internal|public|v\d{1,2})$/;
/** gRPC-Web, Connect and Twirp put a service and its method in the path, and every value in the body. */
const METHOD_PATH = /^(?:\/[a-z]+)?\/(?:[a-z][a-z\d_]*\.)+[A-Z]\w*\/[A-Z][A-Za-z]*$/;
const MOST_SEGMENTS = 12;

/**
 * The method, host and path of a request, without its query string or credentials, and with ids folded to `?`.
 *
 * An id may be a word, such as a user's name. So a word is kept only where paths have the name of a collection, and
 * only if it is not among the texts that the sender was `given`. Other words that follow no plural, as in
 * `/billing/plans`, more often name an endpoint. They are not shown, but tell requests apart as the `variant`.
 */
export function urlShape(
  method: string,
  url: URL,
  given: ReadonlySet<string>,
): { shape: string; variant: string } {
  let previous: 'prefix' | 'name' | 'id' | 'word' = 'prefix';
  let variant = '';
  const isMethod = method === 'POST' && METHOD_PATH.test(url.pathname);
  const path = url.pathname.split('/', MOST_SEGMENTS).map((segment, index, segments) => {
    if (isMethod || segment === '' || (previous === 'prefix' && PREFIX.test(segment))) return segment;
    const isWord = WORD.test(segment) && !given.has(segment.replace(/\.\w+$/, '').toLowerCase());
    const isName = isWord && previous !== 'name' && (previous !== 'word' || segment.endsWith('s'));
    if (isWord && !isName && previous === 'name' && !segments[index - 1]?.endsWith('s'))
      variant += `/${segment}`;
    previous = isName ? 'name' : isWord ? 'word' : 'id';
    return isName ? segment : '?';
  });
  const labels = url.host.split('.');
  const host = labels.map((label, index) =>
    index < labels.length - 2 && /[a-z]/.test(label) && given.has(label) ? '?' : label,
  );
  // A slice would keep the whole URL alive, with its values.
  return { shape: [...`${method} ${host.join('.')}${path.join('/')}`].join(''), variant };
}

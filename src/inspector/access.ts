export type Authorize = (request: Request) => boolean | PromiseLike<boolean>;

const LOOPBACK = /^(localhost|[\w.-]+\.localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?$/i;

const hostOf = (request: Request): string =>
  request.headers.get('host') ?? new URL(request.url, 'http://localhost').host;

/** A proxy on this machine may put its own `Host` on a request from anywhere. It gives itself away by one of these. */
const PROXY_HEADERS = ['x-forwarded-for', 'forwarded', 'x-real-ip'];

export const isForLoopback: Authorize = (request) =>
  !PROXY_HEADERS.some((name) => request.headers.has(name)) &&
  LOOPBACK.test(hostOf(request)) &&
  LOOPBACK.test(request.headers.get('x-forwarded-host') ?? 'localhost');

/** Yoga's CORS default lets any site read a response, with the visitor's cookies and from the visitor's machine. */
function isFromAnotherSite(request: Request): boolean {
  const origin = request.headers.get('origin');
  return origin !== null && origin.replace(/^https?:\/\//, '') !== hostOf(request);
}

/** Gives a check that never fails: an `authorize` that throws has said no, and its first failure is logged. */
export function accessBy(authorize: Authorize): (request: Request) => Promise<boolean> {
  let hasWarned = false;
  return async (request) => {
    try {
      return !isFromAnotherSite(request) && (await authorize(request)) === true;
    } catch (error) {
      if (!hasWarned)
        console.warn('useBatchInspector: "authorize" failed. Later failures are not logged.', error);
      hasWarned = true;
      return false;
    }
  };
}

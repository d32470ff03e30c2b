/** A key that some work is expected to bring. Times count from the start of that work. */
export interface Key {
  readonly atMs: number;
  /** The time from the key being sent to the end of its path. */
  readonly needsMs: number;
}

/** How a stretch of work feeds one loader. */
export interface Feed {
  readonly soonestMs: number;
  /** Of the keys that come without a wait for any other load, the one with the longest way to go. */
  readonly direct: Key | undefined;
}

const NO_FEEDS: ReadonlyMap<object, Feed> = new Map();

/** What is expected of a stretch of work: how long it takes if nothing is held, and which loaders it feeds. */
export class Outlook {
  ms = 0;
  /** How far its least steady duration usually is from its average, as a share of that. */
  spread = 0;
  /** Unless it is, the work may feed any loader. */
  known = true;
  /** Whether every duration in it has been measured. */
  measured = true;
  /** Most outlooks are those of leaves, which feed nothing. */
  feeds: ReadonlyMap<object, Feed> = NO_FEEDS;

  mayFeed(loader: object): boolean {
    return !this.known || this.feeds.has(loader);
  }

  /** Adds a path that begins after `beforeMs`, and goes on for `afterMs` once `other` has ended. */
  include(other: Outlook, beforeMs = 0, afterMs = 0): this {
    other.feeds.forEach((feed, loader) => {
      this.addFeed(loader, shifted(feed, beforeMs, afterMs));
    });
    return this.#extend(other, beforeMs + afterMs);
  }

  /** Adds a path that begins when a load has answered, after `loadMs`. */
  includeAfterLoad(other: Outlook, loadMs: number): this {
    other.feeds.forEach(({ soonestMs }, loader) => {
      this.addFeed(loader, { soonestMs: loadMs + soonestMs, direct: undefined });
    });
    return this.#extend(other, loadMs);
  }

  addFeed(loader: object, feed: Feed): void {
    if (this.feeds === NO_FEEDS) this.feeds = new Map();
    const known = this.feeds.get(loader);
    (this.feeds as Map<object, Feed>).set(loader, known === undefined ? feed : merged(known, feed));
  }

  #extend(other: Outlook, extraMs: number): this {
    this.ms = Math.max(this.ms, other.ms + extraMs);
    this.spread = Math.max(this.spread, other.spread);
    this.known &&= other.known;
    this.measured &&= other.measured;
    return this;
  }
}

function shifted(feed: Feed, beforeMs: number, afterMs: number): Feed {
  if (beforeMs === 0 && afterMs === 0) return feed;
  const { soonestMs, direct } = feed;
  return {
    soonestMs: beforeMs + soonestMs,
    direct: direct && { atMs: beforeMs + direct.atMs, needsMs: direct.needsMs + afterMs },
  };
}

function merged(a: Feed, b: Feed): Feed {
  const direct = (b.direct?.needsMs ?? -1) > (a.direct?.needsMs ?? -1) ? b.direct : a.direct;
  if (direct === a.direct && a.soonestMs <= b.soonestMs) return a;
  return { soonestMs: Math.min(a.soonestMs, b.soonestMs), direct };
}

export const NOTHING: Outlook = new Outlook();

export const unmeasured = (outlook: Outlook): Outlook =>
  Object.assign(new Outlook().include(outlook), { measured: false });

export const unknown = (outlook: Outlook): Outlook => Object.assign(unmeasured(outlook), { known: false });

export const ANYTHING: Outlook = unknown(NOTHING);

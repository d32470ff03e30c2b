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

/** What is expected of a stretch of work: how long it takes if nothing is held, and which loaders it feeds. */
export class Outlook {
  ms = 0;
  /** How far its least steady duration usually is from its average, as a share of that. */
  spread = 0;
  /** Unless it is, the work may feed any loader. */
  known = true;
  /** Whether every duration in it has been measured. */
  measured = true;
  readonly feeds = new Map<object, Feed>();

  mayFeed(loader: object): boolean {
    return !this.known || this.feeds.has(loader);
  }

  /** Adds a path that begins after `beforeMs`, and goes on for `afterMs` once `other` has ended. */
  include(other: Outlook, beforeMs = 0, afterMs = 0): this {
    for (const [loader, { soonestMs, direct }] of other.feeds) {
      const key = direct && { atMs: beforeMs + direct.atMs, needsMs: direct.needsMs + afterMs };
      this.addFeed(loader, beforeMs + soonestMs, key);
    }
    return this.#extend(other, beforeMs + afterMs);
  }

  /** Adds a path that begins when a load has answered, after `loadMs`. */
  includeAfterLoad(other: Outlook, loadMs: number): this {
    for (const [loader, { soonestMs }] of other.feeds) this.addFeed(loader, loadMs + soonestMs, undefined);
    return this.#extend(other, loadMs);
  }

  addFeed(loader: object, soonestMs: number, direct: Key | undefined): void {
    const known = this.feeds.get(loader);
    const isNeedier = (direct?.needsMs ?? -1) > (known?.direct?.needsMs ?? -1);
    this.feeds.set(loader, {
      soonestMs: Math.min(soonestMs, known?.soonestMs ?? soonestMs),
      direct: isNeedier ? direct : known?.direct,
    });
  }

  #extend(other: Outlook, extraMs: number): this {
    this.ms = Math.max(this.ms, other.ms + extraMs);
    this.spread = Math.max(this.spread, other.spread);
    this.known &&= other.known;
    this.measured &&= other.measured;
    return this;
  }
}

export const NOTHING: Outlook = new Outlook();

export const unmeasured = (outlook: Outlook): Outlook =>
  Object.assign(new Outlook().include(outlook), { measured: false });

export const unknown = (outlook: Outlook): Outlook => Object.assign(unmeasured(outlook), { known: false });

export const ANYTHING: Outlook = unknown(NOTHING);

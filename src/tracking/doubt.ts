const GROWTH = 8;
const MOST_PROOFS = 4096;
/** What is asked of work that has been seen to await the very batch that waited for it. */
const PROOFS_AFTER_SHARING = 256;
/** After this many waits that went well, an earlier failure no longer counts. */
const FORGIVEN_AFTER = 32;

/**
 * Remembers that one loader's batches have waited in vain for one field or loader. They do so again only after
 * enough requests have shown that a wait would have paid, and each relapse multiplies that number.
 */
export class Doubt {
  #proofsAsked = 0;
  #proofsLeft = 0;
  #waitsSince = 0;

  get stands(): boolean {
    return this.#proofsLeft > 0;
  }

  noteWait(): void {
    if (++this.#waitsSince > FORGIVEN_AFTER) this.#proofsAsked = 0;
  }

  noteFailure(): void {
    if (this.stands) return;
    this.#ask(Math.min(MOST_PROOFS, Math.max(1, this.#proofsAsked * GROWTH)));
  }

  noteSharing(): void {
    this.#ask(Math.max(this.#proofsAsked, PROOFS_AFTER_SHARING));
  }

  noteProof(): void {
    if (this.stands) this.#proofsLeft--;
  }

  #ask(proofs: number): void {
    this.#proofsAsked = this.#proofsLeft = proofs;
    this.#waitsSince = 0;
  }
}

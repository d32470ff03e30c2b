import { Phase } from '../dispatch/work.js';
import type { Call } from '../tracking/call.js';
import type { Site } from '../tracking/cohort.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import type { AppLoader } from './dataloader-internals.js';
import { type Identity, identitiesOf } from './identity.js';

/** Finds out, from the loads that one partition makes on a DataLoader, which of the server's loaders that is. */
export class Recognition {
  /** Absent until it is final. A factory loads before the loader is on the context, and from no field. */
  #identity: Identity | undefined = undefined;
  #firstOwner: Owner | undefined = undefined;
  /** The site of its latest load, if it is known only by the fields that load from it. */
  #lastSite: Site | undefined = undefined;

  constructor(
    private readonly loader: AppLoader,
    private readonly partition: Partition,
  ) {}

  /** Gives the loader's identity, unless that has been given for good. */
  noteLoad(call: Call): Identity | undefined {
    const identity = this.#identity;
    if (identity === undefined) return this.#identify(call);
    const { owner, site } = call;
    // Two operations that use one instance show that it is shared.
    if (
      identity.profile.isPerOperation &&
      owner !== this.#firstOwner &&
      owner.operation &&
      this.#firstOwner?.operation
    )
      identity.profile.isPerOperation = false;
    if (this.#lastSite !== undefined && site !== undefined && site !== this.#lastSite) {
      this.#lastSite = site;
      identitiesOf(site.knowledge).noteSite(this.loader, identity, this.partition, site);
    }
    return undefined;
  }

  #identify(call: Call): Identity {
    const { loader, partition } = this;
    const { knowledge } = partition.request.settings;
    const member = partition.members?.get(loader);
    const identity =
      member === undefined
        ? identitiesOf(knowledge).identify(loader, partition, call)
        : { name: loader.name || member, profile: knowledge.loader(member), isPlaced: true };
    if (call.site !== undefined || (identity.isPlaced && call.owner.operation?.phase === Phase.executing))
      this.#identity = identity;
    this.#firstOwner = call.owner;
    this.#lastSite = identity.isPlaced ? undefined : call.site;
    return identity;
  }
}

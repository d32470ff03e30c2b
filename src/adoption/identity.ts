import { Phase } from '../dispatch/work.js';
import { operationsBehind } from '../loaders/owners.js';
import { hosting } from '../queue/host.js';
import type { Call } from '../tracking/call.js';
import type { Site } from '../tracking/cohort.js';
import type { Knowledge } from '../tracking/knowledge.js';
import type { Owner } from '../tracking/owner.js';
import type { Partition } from '../tracking/partition.js';
import type { Profile } from '../tracking/profile.js';
import { type AppLoader, batchFunctionOf } from './dataloader-internals.js';
import { isAt, type Place, Places } from './places.js';
import { useOf } from './use.js';

/** A field that makes a loader for each item counts as having this many. */
const MAX_PER_FIELD = 8;

/** What a DataLoader is known by, in reports and from one request to the next. */
export interface Identity {
  readonly name: string;
  readonly profile: Profile;
}

/** What one server has learnt about the DataLoaders that one field, or one batch function, loads from. */
interface FieldLoaders {
  /** Where its latest loader was found, which is the first place to look. */
  place: Place | undefined;
  /** For loaders at no place: by their function's text, and their number among the field's loaders. */
  readonly identities: Map<string, Identity>;
  /** By the same keys: the identities that began with this field. Another field's may have replaced them above. */
  readonly own: Map<string, Identity>;
}

/** What the operations of one partition have met so far. */
interface Met {
  /** The first operation to use each identity, with its instance. */
  readonly users: Map<Profile, { readonly loader: AppLoader; readonly owner: Owner | undefined }[]>;
  readonly loadersBySite: Map<Site | undefined, AppLoader[]>;
}
const newMet = (): Met => ({ users: new Map(), loadersBySite: new Map() });

/**
 * Recognises an app's DataLoaders, which are new objects in each request. Their names and functions do not tell them
 * apart, since frameworks and tracing agents make many from one function. So a loader is known by its place in the
 * context, or else by the fields that load from it. A mistake here can change when a batch leaves, and no result.
 */
export class Identities {
  readonly #places = new Places();
  readonly #ofPlaces = new Map<Place, Identity>();
  readonly #fields = new WeakMap<object, FieldLoaders>();

  #wantsSearch = true;

  constructor(private readonly knowledge: Knowledge) {}

  /**
   * An operation is about to execute. A context is searched only now, and not for loaders that earlier requests have
   * used, because a resolver may file a loader under an argument, which must never become a name in a report.
   */
  beforeResolvers(context: object, { request }: Partition): void {
    if (!this.#wantsSearch) return;
    this.#wantsSearch = false;
    this.#places.search(
      context,
      (loader) => useOf(loader) === undefined || useOf(loader)?.requestId === request.id,
    );
  }

  identify(loader: AppLoader, partition: Partition, call: Call): Identity & { readonly isPlaced: boolean } {
    const [owner] = call.owner.operation ? [call.owner] : operationsBehind(call.owner);
    const context = owner?.operation?.context;
    const field = this.#fieldOf(call.site);
    // A plugin may give resolvers a copy of the operation's context, with other loaders on it.
    const place =
      (context && this.#placeOf(loader, context, field)) ??
      (partition.isShared ? this.#placeOf(loader, partition.context, field) : undefined);
    if (place && !partition.isShared) return this.#ofPlace(place, loader);
    const met = partition.keep(this, newMet);
    const key = place ? '' : keyOf(loader, call.site, met);
    // Another context may have it where this server has not looked. A factory's loader is not on the context yet.
    if (!place && !field.identities.has(key) && owner?.operation?.phase !== Phase.building)
      this.#wantsSearch = true;
    const identity = place
      ? this.#ofPlace(place, loader)
      : this.#ofField(loader, call.site, field, key, met, owner);
    if (owner?.operation?.phase === Phase.executing) noteUser(identity.profile, loader, owner, met);
    return { name: loader.name || identity.name, profile: identity.profile, isPlaced: place !== undefined };
  }

  /** Another field loads from a loader that is at no place, so it is to lead to the same identity. */
  noteSite(loader: AppLoader, { name, profile }: Identity, partition: Partition, site: Site): void {
    this.#fieldOf(site).identities.set(keyOf(loader, site, partition.keep(this, newMet)), { name, profile });
  }

  #fieldOf(site: Site | undefined): FieldLoaders {
    const field = this.#fields.get(site?.profile ?? this) ?? {
      place: undefined,
      identities: new Map(),
      own: new Map(),
    };
    if (!this.#fields.has(site?.profile ?? this)) this.#fields.set(site?.profile ?? this, field);
    return field;
  }

  #placeOf(loader: AppLoader, context: object, field: FieldLoaders): Place | undefined {
    if (field.place !== undefined && isAt(field.place, context, loader)) return field.place;
    const place = this.#places.find(context, loader);
    field.place = place ?? field.place;
    return place;
  }

  #ofPlace(place: Place, loader: AppLoader): Identity & { readonly isPlaced: true } {
    const identity = this.#ofPlaces.get(place) ?? {
      name: place.name,
      profile: this.knowledge.newProfile(),
    };
    this.#ofPlaces.set(place, identity);
    return { name: loader.name || identity.name, profile: identity.profile, isPlaced: true };
  }

  #ofField(
    loader: AppLoader,
    site: Site | undefined,
    field: FieldLoaders,
    key: string,
    met: Met,
    owner: Owner | undefined,
  ): Identity {
    const known = field.identities.get(key);
    const isTaken =
      known && met.users.get(known.profile)?.some((user) => user.owner === owner && user.loader !== loader);
    if (known !== undefined && !isTaken) return known;
    const label = batchFunctionOf(loader).name || 'DataLoader';
    const number = Number.parseInt(key, 10) + 1;
    const name = `${label}${site ? ` of ${site.name}` : ''}${number > 1 ? ` #${number}` : ''}`;
    const identity = field.own.get(key) ?? { name, profile: this.knowledge.newProfile() };
    field.own.set(key, identity);
    field.identities.set(key, identity);
    return identity;
  }
}

function keyOf(loader: AppLoader, site: Site | undefined, { loadersBySite }: Met): string {
  const loaders = loadersBySite.get(site) ?? [];
  loadersBySite.set(site, loaders);
  if (!loaders.includes(loader) && loaders.length < MAX_PER_FIELD) loaders.push(loader);
  return `${loaders.indexOf(loader)} ${Function.prototype.toString.call(batchFunctionOf(loader))}`;
}

/** Two queries that execute side by side, each with an instance of one loader, cannot add to each other's batches. */
function noteUser(profile: Profile, loader: AppLoader, owner: Owner, { users }: Met): void {
  const earlier = users.get(profile) ?? [];
  // Until its function has run, it may yet turn out to end in a merged one, which all instances have in common.
  const mayBeMerged = hosting.hasQueues && !profile.known;
  if (!mayBeMerged && earlier.some((user) => user.owner !== owner && user.owner?.operation !== undefined))
    profile.isPerOperation = true;
  if (earlier.length < MAX_PER_FIELD) users.set(profile, [...earlier, { loader, owner }]);
}

const byServer = new WeakMap<Knowledge, Identities>();

export function identitiesOf(knowledge: Knowledge): Identities {
  const identities = byServer.get(knowledge) ?? new Identities(knowledge);
  if (!byServer.has(knowledge)) byServer.set(knowledge, identities);
  return identities;
}

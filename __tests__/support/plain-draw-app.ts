import { Keys, type Load } from './plain-draw-keys.js';
import { drawLoaders, type LoaderPlan } from './plain-draw-loaders.js';
import { type Company, Script, type Step } from './plain-draw-steps.js';
import { randomFrom } from './plain-random.js';

/** The schema has this many fields of each shape, because the plugin learns about each field by itself. */
export const FIELD_COUNT = 12;

export interface FieldPlan {
  /** Absent for a field that gives one object. */
  items?: number;
  steps: Step[];
  /** Whether the resolver returns its one load as it is, instead of awaiting it. */
  isBare: boolean;
  /** Whether a load that has failed makes the field fail. */
  rethrows: boolean;
}

export interface AppPlan {
  loaders: LoaderPlan[];
  /** By alias. */
  fields: Record<string, FieldPlan>;
  /** Sent one after another. An array is a batched request. */
  requests: (string | string[])[];
  /** Whether the operations of a request have one set of loaders between them. */
  sharesLoaders: boolean;
  /** How many resolvers the limiter lets run at once. */
  limit: number;
  /** Present if the server with the plugin has a call queue. */
  queueConcurrency?: number;
}

export function drawApp(seed: number): AppPlan {
  const random = randomFrom(seed);
  const queueConcurrency = random.chance(0.3) ? random.pick([1, 2, 1000, 1000]) : undefined;
  const loaders = drawLoaders(random, queueConcurrency !== undefined);
  const fields: AppPlan['fields'] = {};
  let count = 0;

  function drawField(depth: number, company: Company, inherited: Load[], writes = false): string {
    const number = count++;
    const alias = `f${number}`;
    const keys = new Keys(random, alias, inherited);
    const script = new Script(random, loaders, keys, company, queueConcurrency <= 2);
    if (writes) script.write(random.pick(loaders));
    for (let left = random.int(depth === 1 ? 0 : 1, 2); left > 0; left--) script.addAny();

    const { steps } = script;
    const hasChildren = depth === 1 || (depth === 2 && random.chance(0.25));
    const items = hasChildren && random.chance(depth === 1 ? 0.7 : 0.2) ? random.int(2, 3) : undefined;
    const isBare = !items && steps.length === 1 && steps[0].do === 'load' && steps[0].loads.length === 1;
    fields[alias] = { items, steps, isBare, rethrows: random.chance(hasChildren ? 0.1 : 0.5) };

    const shared = script.company === 'anybody' ? 'anybody' : 'fixed';
    const drawChild = () => drawField(depth + 1, shared, keys.forChildren(loaders));
    const children = hasChildren ? random.some(1, 2, drawChild) : [];
    return `${alias}: ${items ? 'many' : 'one'}${number % FIELD_COUNT} { ${['text', ...children].join(' ')} }`;
  }

  // A mutation's field begins in whichever tick the one before it has ended in.
  const drawMutation = () =>
    `mutation { ${random.some(1, 2, () => drawField(1, 'anybody', [], true)).join(' ')} }`;
  const drawQuery = () =>
    `{ ${random.some(1, random.pick([1, 2]), () => drawField(1, 'fixed', [])).join(' ')} }`;
  const operations = random.some(1, random.pick([1, 2]), () =>
    random.chance(0.25) ? drawMutation() : drawQuery(),
  );
  const all = operations.length === 1 && random.chance(0.8) ? operations[0] : operations;
  const requests = [
    ...random.some(1, random.pick([1, 1, 3]), () => random.pick([all, all, ...operations])),
    all,
  ];
  return {
    loaders,
    fields,
    requests,
    sharesLoaders: random.chance(0.5),
    limit: random.int(1, 3),
    queueConcurrency,
  };
}

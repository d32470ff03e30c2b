// One schema for all drawn apps. A resolver finds its steps by its alias, and answers with its loads in the order in
// which they settled. So to compare results is also to compare that order.
import { responsePathAsArray } from 'graphql';
import { createSchema } from 'graphql-yoga';
import { range } from './io.js';
import { sleep } from './plain-clock.js';
import { FIELD_COUNT, type FieldPlan } from './plain-draw-app.js';
import type { Load } from './plain-draw-keys.js';
import type { Step } from './plain-draw-steps.js';

/** One call of a resolver. */
class Run {
  readonly settled: string[] = [];
  hasFailed = false;
  readonly #started: Promise<unknown>[] = [];

  constructor(
    private readonly context,
    private readonly path: (string | number)[],
  ) {}

  load(load: Load) {
    return this.context.loaders[load.loader].load(this.#keyOf(load));
  }

  async take(steps: Step[]) {
    const { loaders, database, limit } = this.context;
    for (const step of steps) {
      if (step.do === 'io') await sleep(step.ms + step.perItemMs * this.#item);
      else if (step.do === 'limited') await limit(() => this.take(step.steps));
      else if (step.do === 'write') database.writes.set(this.#keyOf(step.load), 1);
      else if (step.do === 'clear') loaders[step.load.loader].clear(this.#keyOf(step.load));
      else if (step.do === 'prime')
        loaders[step.load.loader].prime(this.#keyOf(step.load), primed(step.load));
      else if (step.do === 'start') this.#start(step.loads);
      else await this.#await(step.loads, step.awaitOrder);
    }
  }

  #start(loads: Load[]) {
    for (const load of loads) this.#started.push(this.#noted(load).catch(() => {}));
  }

  async #await(loads: Load[], awaitOrder: number[] | undefined) {
    if (awaitOrder === undefined) this.#start(loads);
    else {
      const wrapped = loads.map((load) => this.#noted(load));
      for (const index of awaitOrder) await wrapped[index].catch(() => {});
    }
    await Promise.all(this.#started.splice(0));
  }

  /** Its promise is the app's own, so nothing that the plugin does to a load's promise handles its rejection. */
  async #noted(load: Load) {
    try {
      const row = await this.load(load);
      this.settled.push(row.text);
    } catch (error) {
      this.settled.push(`${load.id} failed: ${error.message}`);
      this.hasFailed = true;
      throw error;
    }
  }

  #keyOf({ loader, owner, id }: Load) {
    return [loader, ...this.path.slice(0, this.path.indexOf(owner) + 1), id].join('.');
  }

  get #item() {
    return (this.path.findLast((part) => typeof part === 'number') as number) ?? 0;
  }
}

const primed = ({ id }: Load) =>
  id.startsWith('missing') ? new Error(`primed ${id}`) : { text: `primed ${id}` };

function resolve(_parent, _args, context, info) {
  const { steps, items, isBare, rethrows }: FieldPlan = context.fields[info.path.key];
  const run = new Run(context, responsePathAsArray(info.path));
  if (isBare) return run.load((steps[0] as { loads: Load[] }).loads[0]);
  function answer() {
    const text = run.settled.join(', ');
    if (run.hasFailed && rethrows) throw new Error(text);
    return items ? range(items).map(() => ({ text })) : { text };
  }
  return steps.length === 0 ? answer() : run.take(steps).then(answer);
}

export function makeSchema() {
  const numbers = range(FIELD_COUNT, 0);
  const fields = numbers.map((number) => `one${number}: Node many${number}: [Node]`).join(' ');
  const names = numbers.flatMap((number) => [`one${number}`, `many${number}`]);
  const resolvers = Object.fromEntries(names.map((name) => [name, resolve]));
  return createSchema({
    typeDefs: `type Query { ${fields} } type Mutation { ${fields} } type Node { text: String ${fields} }`,
    resolvers: { Query: resolvers, Mutation: resolvers, Node: resolvers },
  });
}

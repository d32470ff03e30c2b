import { LRUCache } from 'lru-cache';
import { probedFrames } from './io-probe.js';
import { appFrames, captureStack, type Frame } from './stack.js';

interface Sighting {
  readonly shape: string;
  /** The app's frames, innermost first. */
  readonly frames: readonly Frame[];
}

/** A statement whose line cannot be found is looked for this often. */
const MOST_TRIES = 30;

/** Finds the line of the app's that sends each statement of each field or loader. That costs a stack trace once. */
export class StatementLines {
  readonly #sightings = new LRUCache<string, Sighting & { readonly tries: number }>({ max: 2000 });

  /** The statement is being sent now, by `call`. Says whether its line is known. */
  note(subject: string, shape: string, call: object): boolean {
    const known = this.#sightings.get(`${subject} ${shape}`);
    if (known !== undefined && (known.frames.length > 0 || known.tries === MOST_TRIES)) return true;
    const frames = sendingFrames(call);
    this.#sightings.set(`${subject} ${shape}`, { shape, frames, tries: (known?.tries ?? 0) + 1 });
    return frames.length > 0;
  }

  /** The innermost line that is not in a helper through which other lines send other statements. */
  find(subject: string, shape: string): string | undefined {
    const frames = this.#sightings.get(`${subject} ${shape}`)?.frames ?? [];
    const others = [...this.#sightings.values()].filter((other) => other.shape !== shape);
    const isHelper = ({ location }: Frame, depth: number): boolean =>
      others.some(
        (other) =>
          other.frames[depth]?.location === location &&
          String(other.frames.map(lineOf)) !== String(frames.map(lineOf)),
      );
    return (frames.find((frame, depth) => !isHelper(frame, depth)) ?? frames[0])?.location;
  }
}

const lineOf = ({ location }: Frame): string => location;

/**
 * An ORM often sends its statement after awaits of its own. The stack then has only the functions that await it, which
 * need not include the resolver. So it is trusted only where a probe has seen the same function run.
 */
function sendingFrames(call: object): readonly Frame[] {
  const frames = appFrames(captureStack());
  const [first] = frames;
  if (first !== undefined && !first.isAsync) return frames;
  const probed = probedFrames(call);
  if (probed === undefined) return frames;
  const isSeen = probed.some((stack) => stack.some(({ functionId }) => functionId === first?.functionId));
  return isSeen ? frames : (probed[0] ?? []);
}

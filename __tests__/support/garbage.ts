import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

/** How many of these weak references outlast full collections. V8's compiler can keep an object for a while. */
export async function countAlive(references) {
  let alive = references.length;
  for (let pass = 0; pass < 20 && alive > 0; pass++) {
    await sleep(pass * 5);
    collect();
    alive = references.filter((reference) => reference.deref() !== undefined).length;
  }
  return alive;
}

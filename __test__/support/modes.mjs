import { makeSynchronized } from 'unawait';
import { scenario } from './scenario.mjs';

/** A scenario about workers. Its body gets a `makeSynchronized` for a function or a module. */
export function workerScenario(name, body, settings) {
  scenario(name, () => body((target, options) => makeSynchronized(target, undefined, options)), settings);
}

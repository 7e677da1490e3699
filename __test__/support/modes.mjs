import { makeSynchronized, Pool } from 'unawait';
import { scenario } from './scenario.mjs';

/** A scenario about workers. Its body gets a `makeSynchronized` for a function or a module. */
export function workerScenario(name, body, settings) {
  scenario(name, () => body((target, options) => makeSynchronized(target, undefined, options)), settings);
}

/** A scenario about pools. Its body gets a function that makes one. */
export function poolScenario(name, body, settings) {
  scenario(name, () => body((target, options) => new Pool(target, options)), settings);
}

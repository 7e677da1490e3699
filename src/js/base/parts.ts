/*
 * The package is three bundles, so that nobody compiles what they do not use. Importing it loads the
 * core. The core reaches the other two through here, and otherwise imports only their types.
 */

type Engine = typeof import('../engine');
type Rest = typeof import('../index');

/** Supplied by the build. */
declare const requireEngine: () => Engine;
declare const requireRest: () => Rest;

let isLoaded = false;

/** What it takes to talk to a worker. */
export function loadEngine(): Engine {
  isLoaded = true;
  return requireEngine();
}

/** The capabilities other than calls. They bring the engine with them. */
export function loadRest(): Rest {
  isLoaded = true;
  return requireRest();
}

export function isEngineLoaded(): boolean {
  return isLoaded;
}

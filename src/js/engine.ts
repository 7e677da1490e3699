/* The entry of `dist/engine.js`: what the core needs once a call is made. */
export { Session } from './calls/session';
export { snapshot } from './codec/snapshot';

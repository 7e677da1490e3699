/// <reference types="node" />
/// <reference lib="esnext.disposable" />
export * from './dist/types/index.js';
export { makeSynchronized as default } from './dist/types/index.js';

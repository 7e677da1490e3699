/* What importing the package loads at once. The rest of `index.ts` waits until it is used. */
export {
  makeDefaultExportSynchronized,
  makeInlineFunctionSynchronized,
  makeModuleSynchronized,
  makeSynchronizedFunction,
  makeSynchronizedFunctions,
  terminate,
} from './calls';
export { callback, transfer } from './codec/markers';
export { makeSynchronized, makeSynchronized as default } from './main-export';
export { MessageType } from './process/message-type';
export { createSyncFn, extractProperties, runAsWorker } from './synckit';
export { TsRunner } from './transport/protocol';

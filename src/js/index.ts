export {
  makeDefaultExportSynchronized,
  makeInlineFunctionSynchronized,
  makeModuleSynchronized,
  makeSynchronized,
  makeSynchronized as default,
  makeSynchronizedFunction,
  makeSynchronizedFunctions,
  terminate,
} from './calls';
export type { Synchronized, SynchronizedFunction, SynchronizedModule } from './calls/types';
export { transfer } from './codec/markers';
export type { WorkerOptions } from './remote/options';

import api from './index.js';

export default api;
export const {
  FileReaderSync,
  Mutex,
  PipeReader,
  PipeWriter,
  Pool,
  SharedState,
  SyncMessagePort,
  TimeoutException,
  TsRunner,
  callback,
  createPipe,
  createSyncFn,
  extractProperties,
  makeDefaultExportSynchronized,
  makeInlineFunctionSynchronized,
  makeModuleSynchronized,
  makeSynchronized,
  makeSynchronizedFunction,
  makeSynchronizedFunctions,
  openAsBlob,
  runAsWorker,
  terminate,
  transfer,
  withTimeout,
} = api;

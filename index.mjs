import api from './index.js';

export default api;
export const {
  FileReaderSync,
  PipeReader,
  PipeWriter,
  SyncMessagePort,
  TimeoutException,
  TsRunner,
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
} = api;

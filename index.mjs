import api from './index.js';

export default api;
export const {
  FileReaderSync,
  PipeReader,
  PipeWriter,
  SyncMessagePort,
  TimeoutException,
  createPipe,
  makeDefaultExportSynchronized,
  makeInlineFunctionSynchronized,
  makeModuleSynchronized,
  makeSynchronized,
  makeSynchronizedFunction,
  makeSynchronizedFunctions,
  openAsBlob,
  terminate,
  transfer,
} = api;

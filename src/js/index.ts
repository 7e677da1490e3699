export {
  makeDefaultExportSynchronized,
  makeInlineFunctionSynchronized,
  makeModuleSynchronized,
  makeSynchronizedFunction,
  makeSynchronizedFunctions,
  terminate,
} from './calls';
export type {
  SynchronizedFunction as Syncify,
  Synchronized,
  SynchronizedFunction,
  SynchronizedModule,
} from './calls/types';
export { transfer } from './codec/markers';
export type { WorkerOptions } from './remote/options';
export { FileReaderSync } from './file-reader';
export { openAsBlob } from './file-reader/open-as-blob';
export { createPipe, PipeReader, PipeWriter } from './pipe';
export { type ChannelOptions, type ReceiveMessageOptions, SyncMessagePort, TimeoutException } from './port';
export { createSyncFn, extractProperties, runAsWorker, type SynckitOptions } from './synckit';
export { type GlobalShim, TsRunner } from './transport/protocol';
export { callback } from './codec/markers';
export { Pool, type PoolOptions, type PoolStats, type TaskOptions } from './pool';
export { Mutex } from './shared/mutex';
export { SharedState } from './shared/state';
export { withTimeout } from './with-timeout';
export { SyncChildProcess, type SyncChildProcessOptions } from './process/child-process';
export { MessageType } from './process/message-type';
export { SyncRpcChannel, type SyncRpcChannelOptions } from './process/rpc-channel';
export { type RpcContext, type RpcHandler, serveRpc } from './process/serve-rpc';
export { makeSynchronized, makeSynchronized as default } from './main-export';
export { FormData } from './net/form';
export { request, type RequestOptions } from './net/request';
export type { Response } from './net/response';
export { SyncWebSocket, type SyncWebSocketOptions } from './net/websocket';

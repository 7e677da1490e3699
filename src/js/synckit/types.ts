/* The other type names that synckit exports, so that its users' imports compile. Nothing here uses them. */
import type { MessagePort } from 'node:worker_threads';

// oxlint-disable-next-line no-explicit-any -- only `any` lets every function match
export type AnyFn<Result = any, Values extends any[] = any[]> = (...values: Values) => Result;
export type ValueOf<T> = T[keyof T];
export type PackageJson = { type?: 'commonjs' | 'module' };

type Thrown = { error: unknown; properties?: object };

export type MainToWorkerMessage<Values extends unknown[]> = { id: number; args: Values };
export type MainToWorkerCommandMessage = { id: number; cmd: string };
export type WorkerData = { sharedBufferView: Int32Array; workerPort: MessagePort; pnpLoaderPath: string | undefined };
export type StdioChunk = { type: 'stdout' | 'stderr'; chunk: string | Uint8Array; encoding: BufferEncoding };
export type DataMessage<Result> = Thrown | { result: Result };
export type WorkerToMainMessage<Result> = DataMessage<Result> & { id: number; stdio: StdioChunk[] };
export type WorkerFailureMessage = Thrown & { workerFailure: true; fatal: boolean };

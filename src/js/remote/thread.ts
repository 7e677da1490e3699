/* Starts a worker thread. */
import { fileURLToPath } from 'node:url';
import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  Worker,
  type WorkerOptions,
} from 'node:worker_threads';
import { syncError } from '../base/errors';
import { internal } from '../base/internals';
import { native } from '../base/native';
import type { Identity, Welcome } from '../transport/identity';
import { createChannelMemory, ThreadLink } from '../transport/thread-link';
import { type Host, inheritance, type Launch, moduleOf, WORKER_SOURCE } from './launch';

export class Thread implements Host {
  readonly link: ThreadLink;
  private readonly worker: Worker;
  private failure: { error: unknown } | undefined;

  constructor(launch: Launch) {
    const { port1, port2: port } = new MessageChannel();
    const unawait: Identity = { module: moduleOf(launch), started: false, port };
    const { env, execArgv } = inheritance(launch);
    // Evaluating the source starts faster than importing it, but Node then skips --import preloads.
    const hasImports = `${execArgv ?? process.execArgv} ${(env ?? process.env).NODE_OPTIONS}`.includes('--import');
    const entry = hasImports ? new URL(`data:text/javascript,${encodeURIComponent(WORKER_SOURCE)}`) : WORKER_SOURCE;
    const options: WorkerOptions = {
      env,
      execArgv,
      resourceLimits: launch.resourceLimits,
      eval: !hasImports,
      workerData: { unawait },
      transferList: [port],
      stdout: true,
      stderr: true,
    };
    try {
      this.worker = new Worker(entry, options);
      this.worker.unref();
      this.worker.on('error', (error) => (this.failure = { error }));
      // Only now is the addon loaded, while the thread is busy starting.
      const welcome: Welcome = { addon: fileURLToPath(native.location()), memory: createChannelMemory() };
      port1.postMessage(welcome);
      this.link = new ThreadLink(welcome.memory, 0, port1);
    } catch (error) {
      port1.close();
      throw error;
    }
    // Only preloads write here. Reading these streams in the usual way would keep the process alive.
    for (const name of ['stdout', 'stderr'] as const) {
      const stream = this.worker[name];
      if (stream) stream.push = (chunk, encoding) => chunk !== null && process[name].write(chunk, encoding);
    }
  }

  /** Does now what our event loop would do with Node's own messages from the worker. */
  catchUp(): void {
    const port = internal<MessagePort>(this.worker, 'kPort');
    const handle = internal<(message: unknown) => void>(this.worker, 'kOnMessage');
    if (!port || !handle) return;
    for (let entry; (entry = receiveMessageOnPort(port));) handle.call(this.worker, entry.message);
  }

  explain(): unknown {
    this.catchUp();
    const error = this.failure?.error as NodeJS.ErrnoException | undefined;
    if (this.failure && error?.code !== 'ERR_WORKER_OUT_OF_MEMORY') return error;
    const message = this.link.peer()
      ? "The worker stopped without running any exit code. Most likely it ran out of memory: raise 'resourceLimits.maxOldGenerationSizeMb', or use less."
      : "The worker stopped before it could start. Most likely a preload (--require or --import) exits in workers, or 'resourceLimits' leaves too little memory.";
    return syncError('ERR_SYNC_WORKER_EXITED', message);
  }

  stop(): void {
    this.link.close();
    void this.worker.terminate();
  }
}

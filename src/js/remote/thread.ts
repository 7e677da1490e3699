/* A worker in a thread. */
import { fileURLToPath } from 'node:url';
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { syncError } from '../base/errors';
import { internal } from '../base/internals';
import { native } from '../base/native';
import type { Welcome } from '../transport/identity';
import { createChannelMemory, ThreadLink } from '../transport/thread-link';
import type { Host } from './launch';
import type { StartedThread } from './start-thread';
import { compiledWorker, WORKER_SOURCE } from './worker-source';

export class Thread implements Host {
  readonly link: ThreadLink;

  constructor(private readonly started: StartedThread) {
    const { worker, port } = started;
    try {
      // The addon is loaded and the source compiled only now, while the thread is busy starting.
      const welcome: Welcome = {
        source: WORKER_SOURCE,
        cachedData: compiledWorker(),
        addon: fileURLToPath(native.location()),
        memory: createChannelMemory(),
      };
      port.postMessage(welcome);
      this.link = new ThreadLink(welcome.memory, 0, port);
    } catch (error) {
      port.close();
      throw error;
    }
    // Only preloads write here. Reading these streams in the usual way would keep the process alive.
    for (const name of ['stdout', 'stderr'] as const) {
      const stream = worker[name];
      if (stream) stream.push = (chunk, encoding) => chunk !== null && process[name].write(chunk, encoding);
    }
  }

  /** Does now what our event loop would do with Node's own messages from the worker. */
  catchUp(): void {
    const { worker } = this.started;
    const port = internal<MessagePort>(worker, 'kPort');
    const handle = internal<(message: unknown) => void>(worker, 'kOnMessage');
    if (!port || !handle) return;
    for (let entry; (entry = receiveMessageOnPort(port));) handle.call(worker, entry.message);
  }

  explain(): unknown {
    this.catchUp();
    const error = this.started.failure?.error as NodeJS.ErrnoException | undefined;
    if (this.started.failure && error?.code !== 'ERR_WORKER_OUT_OF_MEMORY') return error;
    const message = this.link.peer()
      ? "The worker stopped without running any exit code. Most likely it ran out of memory: raise 'resourceLimits.maxOldGenerationSizeMb', or use less."
      : "The worker stopped before it could start. Most likely a preload (--require or --import) exits in workers, or 'resourceLimits' leaves too little memory.";
    return syncError('ERR_SYNC_WORKER_EXITED', message);
  }

  stop(): void {
    this.link.close();
    void this.started.worker.terminate();
  }
}

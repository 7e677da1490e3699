/* Starts a thread that waits to be told what to run. It needs neither the addon nor the codec. */
import { MessageChannel, type MessagePort, Worker } from 'node:worker_threads';
import type { Identity } from '../transport/identity';
import { inheritance, type Launch, moduleOf } from './launch';

export interface StartedThread {
  worker: Worker;
  /** The thread runs the `Welcome` that is posted here, and ends if the port is closed first. */
  port: MessagePort;
  failure?: { error: unknown };
}

/** It is evaluated as a script, or as a module if the process was given --input-type=module. */
const BOOTSTRAP = `((start) => typeof require === 'function'
  ? start(require)
  : import('node:module').then((module) => start(module.createRequire(process.execPath))))((require) => {
  const { receiveMessageOnPort, workerData: { unawait: { port } } } = require('node:worker_threads');
  const run = (welcome) => {
    const main = require('node:vm').runInThisContext(welcome.source, { cachedData: welcome.cachedData });
    main(require, (url) => import(url), welcome);
  };
  const first = receiveMessageOnPort(port);
  if (first) run(first.message);
  else port.once('message', run);
});`;

export function startThread(launch: Launch): StartedThread {
  const { port1, port2: port } = new MessageChannel();
  const unawait: Identity = { module: moduleOf(launch), started: false, port };
  const { env, execArgv } = inheritance(launch);
  // Evaluating the source starts faster than importing it, but Node then skips --import preloads.
  const hasImports = `${execArgv ?? process.execArgv} ${(env ?? process.env).NODE_OPTIONS}`.includes('--import');
  const entry = hasImports ? new URL(`data:text/javascript,${encodeURIComponent(BOOTSTRAP)}`) : BOOTSTRAP;
  let worker;
  try {
    worker = new Worker(entry, {
      env,
      execArgv,
      resourceLimits: launch.resourceLimits,
      eval: !hasImports,
      workerData: { unawait },
      transferList: [port],
      stdout: true,
      stderr: true,
    });
  } catch (error) {
    port1.close();
    throw error;
  }
  const started: StartedThread = { worker, port: port1 };
  worker.unref();
  worker.on('error', (error) => (started.failure = { error }));
  return started;
}

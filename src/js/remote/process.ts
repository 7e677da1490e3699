/* Starts a worker in a child Node process. */
import { fileURLToPath } from 'node:url';
import { native } from '../base/native';
import { deathOf, type Exit, spawn } from '../transport/child';
import { IDENTITY_VARIABLE, type ProcessIdentity } from '../transport/identity';
import { ProcessLink } from '../transport/process-link';
import { type Host, inheritance, type Launch, moduleOf } from './launch';
import { WORKER_SOURCE } from './worker-source';

/** The flags that say what a process is to do, and not how. */
const OWN_JOB = /^(-[epic]+$|--(eval|print|input-type|interactive|check|run|inspect|debug-port|test|watch))/;
const TAKES_VALUE = /^(-p?e|-p|--(eval|print|input-type|run|inspect-port|debug-port|test-[\w-]+|watch-path))$/;

function ownFlags(): string[] {
  return process.execArgv.filter(
    (flag, index, all) =>
      !OWN_JOB.test(flag) &&
      !(TAKES_VALUE.test(all[index - 1] ?? '') && (!flag.startsWith('--') || /e(val)?$/.test(all[index - 1]))),
  );
}

/** Reads the worker's source from stdin, because it is longer than Windows allows a command to be. */
function bootstrap(size: number): string {
  return `import('node:module').then(({ default: Module }) => {
    const source = Buffer.alloc(${size}), { readSync } = Module.createRequire(process.execPath)('node:fs');
    for (let at = 0; at < source.length; ) at += readSync(0, source, at, source.length - at) || process.exit(1);
    new Module('unawait')._compile(source.toString(), process.execPath);
  })`.replaceAll(/\n */g, ' ');
}

export class Process implements Host {
  readonly link: ProcessLink;
  private readonly handle: number;

  constructor(launch: Launch) {
    const { env = process.env, execArgv = ownFlags() } = inheritance(launch);
    const { maxOldGenerationSizeMb: old, maxYoungGenerationSizeMb: young } = launch.resourceLimits ?? {};
    const limits = [
      old && `--max-old-space-size=${Math.ceil(old)}`,
      young && `--max-semi-space-size=${Math.ceil(young / 3)}`,
    ];
    const identity: ProcessIdentity = {
      module: moduleOf(launch),
      started: false,
      parent: process.pid,
      addon: fileURLToPath(native.location()),
    };
    const source = Buffer.from(`${WORKER_SOURCE}\n(require, (url) => import(url));`);
    this.handle = spawn({
      wiring: 'worker',
      command: process.execPath,
      args: [...execArgv, ...limits.filter((flag) => typeof flag === 'string'), '--eval', bootstrap(source.length)],
      env: { ...env, [IDENTITY_VARIABLE]: JSON.stringify(identity) },
      windowsHide: true,
    });
    native.processWrite(this.handle, source);
    this.link = new ProcessLink(this.handle);
  }

  /** A preload writes straight to the stdout that it has inherited. */
  catchUp(): void {}

  explain(): unknown {
    const hint = (exit: Exit): string => {
      if ('code' in exit)
        return ' before it could start, or without its exit code. If a preload (--require or --import) failed, its error is on stderr';
      return /ABRT|TRAP/.test(exit.signal) ? ': it ran out of memory, or native code aborted' : '';
    };
    return deathOf(this.handle, "The worker's process", hint);
  }

  stop(): void {
    this.link.close();
  }
}

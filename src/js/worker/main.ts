/* The entry of a worker, in a thread or a process. The build turns it into the string `WORKER_SOURCE`. */
import { builtinModules } from 'node:module';
import { receiveMessageOnPort } from 'node:worker_threads';
import { type Native, useAddon } from '../base/native';
import { identity, type ProcessIdentity, type Welcome } from '../transport/identity';
import { ProcessLink } from '../transport/process-link';
import { ThreadLink } from '../transport/thread-link';
import { Server } from './server';

function loadFrom(file: string): Native {
  const module = { exports: {} };
  process.dlopen(module, file);
  return useAddon(module.exports);
}

/** Evaluated code gets globals that would mislead the modules we load. */
function removeGlobals(names: readonly string[]): void {
  for (const name of names) Reflect.deleteProperty(globalThis, name);
}

const self = identity()!;
const { port } = self;
self.started = true;
removeGlobals(['require', 'module', 'exports', '__filename', '__dirname']);

if (port) {
  const serve = ({ addon, memory }: Welcome): void => {
    loadFrom(addon);
    void new Server(new ThreadLink(memory, 1, port)).start();
  };
  const welcome = receiveMessageOnPort(port);
  if (welcome) serve(welcome.message);
  else port.once('message', serve);
} else {
  removeGlobals(builtinModules.filter((name) => !['console', 'crypto', 'process'].includes(name)));
  const handle = loadFrom((self as ProcessIdentity).addon).processParent(Number(process.env.UNAWAIT_PIPE));
  delete process.env.UNAWAIT_PIPE;
  void new Server(new ProcessLink(handle)).start();
}

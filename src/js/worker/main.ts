/* The entry of a worker. The build turns it into the string `WORKER_SOURCE`. */
import { receiveMessageOnPort } from 'node:worker_threads';
import { useAddon } from '../base/native';
import { identity, type Welcome } from '../transport/identity';
import { ThreadLink } from '../transport/thread-link';
import { Server } from './server';

// Code run with `eval` gets these as globals, where they would mislead the modules we load.
for (const name of ['require', 'module', 'exports', '__filename', '__dirname'])
  Reflect.deleteProperty(globalThis, name);

const self = identity()!;
const port = self.port!;
self.started = true;

function serve({ addon, memory }: Welcome): void {
  const module = { exports: {} };
  process.dlopen(module, addon);
  useAddon(module.exports);
  void new Server(new ThreadLink(memory, 1, port)).start();
}

const welcome = receiveMessageOnPort(port);
if (welcome) serve(welcome.message);
else port.once('message', serve);

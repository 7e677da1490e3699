/* The entry of a worker. The build turns it into the string `WORKER_SOURCE`. */
import { identity } from '../transport/identity';
import { ThreadLink } from '../transport/thread-link';
import { Server } from './server';

// Code run with `eval` gets these as globals, where they would mislead the modules we load.
for (const name of ['require', 'module', 'exports', '__filename', '__dirname'])
  Reflect.deleteProperty(globalThis, name);

const self = identity()!;
self.started = true;
void new Server(new ThreadLink(self.memory!, 1, self.port!)).start();

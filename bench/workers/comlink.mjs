import { parentPort } from 'node:worker_threads';
import { expose } from 'comlink';
import endpoint from 'comlink/dist/esm/node-adapter.mjs';
import { counter } from './library.mjs';

expose(counter, endpoint(parentPort));

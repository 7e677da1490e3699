import { parentPort } from 'node:worker_threads';
import { echo } from './functions.mjs';

parentPort.on('message', async (value) => parentPort.postMessage(await echo(value)));

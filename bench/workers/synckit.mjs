import { runAsWorker } from 'synckit';
import * as functions from './functions.mjs';

runAsWorker(functions[process.env.BENCH_FUNCTION]);

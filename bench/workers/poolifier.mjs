import { ThreadWorker } from 'poolifier';
import { crunch } from './functions.mjs';

export default new ThreadWorker(crunch);

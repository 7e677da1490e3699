// Three stages, first one item after another, then with every item flowing through at its own pace.
import { Pool } from 'unawait';

const generate = new Pool(async (size) => Buffer.alloc(size, 'some text '), { maxWorkers: 1 });
const compress = new Pool(async (bytes) => require('node:zlib').gzipSync(bytes));
const digest = new Pool(async (bytes) =>
  require('node:crypto').createHash('sha1').update(bytes).digest('hex').slice(0, 8),
);
const stages = [generate, compress, digest];
const sizes = [1e5, 2e5, 3e5, 4e5];

console.log(
  'serial:  ',
  ...sizes.map((size) => stages.reduce((value, stage) => stage.runSync('default', [value]), size)),
);

const flow = (size) => stages.reduce(async (value, stage) => stage.run('default', [await value]), size);
console.log('parallel:', ...(await Promise.all(sizes.map(flow))));

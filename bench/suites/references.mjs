import { Worker } from 'node:worker_threads';
import { measure, measureAsync, measureOnce } from '../measure.mjs';

const library = new URL('../workers/library.mjs', import.meta.url);

function use(name, operation) {
  async function run(contender) {
    if (contender === 'comlink') {
      const worker = new Worker(new URL('comlink.mjs', library));
      const { default: endpoint } = await import('comlink/dist/esm/node-adapter.mjs');
      const counter = (await import('comlink')).wrap(endpoint(worker));
      return measureAsync(() => operation(counter));
    }
    const { importSync, makeSynchronized } = await import('unawait');
    const { counter, add } = contender === 'unawait' ? importSync(library) : { add: makeSynchronized(library).add };
    return measure(counter ? () => operation(counter) : () => add(1));
  }
  return { name, contenders: ['unawait', 'comlink', '(a plain call)'], run };
}

function rename(node) {
  if (node.type === 'Identifier') node.name = node.name.slice(-8);
}

export const rows = [
  use('a hot method call', (counter) => counter.add(1)),
  use('a hot property read', (counter) => counter.count),
  {
    name: 'a plugin that visits 10,000 nodes',
    contenders: ['unawait', '(in one thread)'],
    async run(contender) {
      const { visit } = contender === 'unawait' ? (await import('unawait')).importSync(library) : await import(library);
      return measure(() => visit(rename), { ms: 1000 });
    },
  },
  {
    name: 'growth from the 250,000th short-lived reference to the millionth',
    contenders: ['unawait'],
    async run() {
      const { Counter } = (await import('unawait')).importSync(library);
      const peakOver = (count) => {
        for (let index = 0; index < count; index++) new Counter();
        return process.resourceUsage().maxRSS / 1000;
      };
      const before = peakOver(250_000);
      let mb;
      const times = await measureOnce(() => (mb = peakOver(750_000) - before), 750_000);
      return { ...times, mb };
    },
  },
];

// Typed progress events. Node 22.18 and later run this file as it is; on Node 20, use tsx.
import { callback, makeSynchronized } from 'unawait';

type Progress = { type: 'step'; done: number; total: number } | { type: 'note'; text: string };

const build = makeSynchronized(async (total: number, report: (event: Progress) => Promise<void>) => {
  await report({ type: 'note', text: 'starting' });
  for (let done = 1; done <= total; done++) await report({ type: 'step', done, total });
  return 'built';
});

const show = callback((event: Progress) =>
  console.log(event.type === 'note' ? event.text : `${event.done}/${event.total}`),
);
const result: string = build(3, show);
console.log(result);

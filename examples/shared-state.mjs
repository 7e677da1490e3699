// Three workers update one value, and the main thread watches.
import { Pool, SharedState } from 'unawait';

const state = SharedState.create({ total: 0, by: {} });
const unsubscribe = state.subscribe(
  ({ total }) => total === 3000 && console.log('The main thread saw the last update.'),
);

const pool = new Pool(
  async ({ buffer, name }) => {
    const shared = new (require('unawait').SharedState)(buffer);
    for (let count = 1; count <= 1000; count++)
      shared.update(({ total, by }) => ({ total: total + 1, by: { ...by, [name]: count } }));
  },
  { maxWorkers: 3 },
);
await pool.map(
  'default',
  ['a', 'b', 'c'].map((name) => ({ buffer: state.buffer, name })),
);
console.log(state.get());
unsubscribe();

// Rows of other suites, without the binary.
import { rows as calls } from './calls.mjs';
import { rows as cold } from './cold.mjs';
import { rows as port } from './port.mjs';

const CHOSEN = /2 to 1001|back to back|holds an array|Babel|1 MiB|number, calls 1 ms|fs.promises|one core|first result/;

export const rows = [...[...cold, ...calls].filter(({ name }) => CHOSEN.test(name)), ...port].map((row) => ({
  ...row,
  contenders: row.contenders.filter((name) => !name.startsWith('(')),
  backend: 'js',
  chart: undefined,
}));

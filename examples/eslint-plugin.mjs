// An ESLint plugin that runs Prettier while ESLint parses a file and runs its other rules. In eslint.config.mjs:
//
//   import overlap from './eslint-plugin.mjs';
//   export default [{ plugins: { overlap }, processor: 'overlap/start', rules: { 'overlap/prettier': 'error' } }];
import { fileURLToPath } from 'node:url';
import { makeSynchronized, start, wait } from 'unawait';

const format = makeSynchronized(async (text, filepath) => {
  const prettier = await import('prettier');
  const { ignored } = await prettier.getFileInfo(filepath, { ignorePath: '.prettierignore' });
  const options = await prettier.resolveConfig(filepath, { editorconfig: true });
  return ignored ? text : prettier.format(text, { ...options, filepath });
});

// Prettier loads while ESLint does. Nobody needs this result.
start(format, '', 'warm-up.js');

/** The file that ESLint is at, and Prettier's work on it. */
let current;

// A processor is the only hook that sees a file before the parser does.
const processor = {
  supportsAutofix: true,
  preprocess(text, filename) {
    current = { text, job: start(format, text, filename) };
    return [text];
  },
  postprocess: ([messages]) => messages,
};

/** One replacement that turns `text` into `wanted`. */
function difference(text, wanted) {
  let [head, tail] = [0, 0];
  const most = Math.min(text.length, wanted.length);
  while (head < most && text[head] === wanted[head]) head++;
  while (head + tail < most && text.at(-1 - tail) === wanted.at(-1 - tail)) tail++;
  return { range: [head, text.length - tail], text: wanted.slice(head, wanted.length - tail) };
}

const rule = {
  meta: { type: 'layout', fixable: 'code' },
  create: (context) => ({
    'Program:exit'() {
      const { sourceCode, filename } = context;
      const wanted = current?.text === sourceCode.text ? wait(current.job) : format(sourceCode.text, filename);
      if (wanted === sourceCode.text) return;
      const fix = difference(sourceCode.text, wanted);
      context.report({ message: 'Not formatted.', loc: sourceCode.getLocFromIndex(fix.range[0]), fix: () => fix });
    },
  }),
};

export default { processors: { start: processor }, rules: { prettier: rule } };

// Run by itself, it shows the fix for one line.
if (process.argv[1] === fileURLToPath(import.meta.url))
  console.log(difference('let  a = 1;\n', wait(start(format, 'let  a = 1;\n', 'a.js'))));

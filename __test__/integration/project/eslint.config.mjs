import * as mdx from 'eslint-plugin-mdx';
import prettier from 'eslint-plugin-prettier';

// Accepts any text, so that Prettier is the one to meet the syntax error.
const range = { range: [0, 0], loc: { start: { line: 1, column: 0 }, end: { line: 1, column: 0 } } };
const lenient = { parse: () => ({ type: 'Program', body: [], tokens: [], comments: [], ...range }) };

export default [
  { files: ['**/*.{js,mjs,css}'], plugins: { prettier }, rules: { 'prettier/prettier': 'error' } },
  { files: ['**/*.css'], languageOptions: { parser: lenient } },
  { ...mdx.flat, rules: { ...mdx.flat.rules, 'no-var': 'error' } },
];

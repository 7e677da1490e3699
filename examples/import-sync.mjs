// Uses file handles, streams and a Prettier plugin with their awaits deleted.
import { importSync, start, wait } from 'unawait';

const fs = importSync('node:fs/promises');
const prettier = importSync('prettier');
const { babel } = importSync('prettier/plugins/babel').parsers;

let comments = 0;
for (const line of fs.open(new URL(import.meta.url)).readLines()) if (line.startsWith('//')) comments++;
console.log(`This file has ${comments} comment line, and ${fs.stat(new URL(import.meta.url)).size} bytes.`);

const shouting = {
  ...babel,
  parse(text, options) {
    const tree = babel.parse(text, options);
    tree.program.body[0].declarations[0].id.name = 'LOUD';
    return tree;
  },
};
console.log(prettier.format('let  quiet=[1,2]', { parser: 'shouting', plugins: [{ parsers: { shouting } }] }).trim());

const jobs = ['a{b:c}', 'd{e:f}'].map((css) => start(prettier.format, css, { parser: 'css' }));
console.log(wait(jobs).join('').trim());

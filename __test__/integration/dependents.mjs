// Real tools, unchanged, give the same results with their dependency overridden by this package.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { before, test } from 'node:test';
import { node, run } from '../support/scenario.mjs';
import { addProjectFiles, ESLINT, install } from './support.mjs';

const TOOLS = [...ESLINT, '@prettier/sync', 'jest', 'sass-embedded'];
const replaced = ['synckit', 'make-synchronized', 'sync-message-port'];
const files = {
  'lint/ugly.js': 'const a  =  {b:1}\nconsole.log( a )',
  'lint/broken.css': 'a {\n  color: red;\n',
  'lint/page.mdx': 'export var a = 1\n\n# Title {a}\n',
  'lint/broken.mdx': '# Title\n\n<div>{a +}</div>\n',
  'snapshot.test.js': 'test("snapshot",()=>{expect({a:[1,"two"]}).toMatchInlineSnapshot()})',
};

let original, overridden;
before(async () => {
  original = addProjectFiles(await install(TOOLS, { files }));
  overridden = addProjectFiles(await install(TOOLS, { files, replaced }));
});

/** Runs `job` in both projects, and gives the result that they agree on. */
async function inBoth(job) {
  const [theirs, ours] = await Promise.all(
    [original, overridden].map(async (cwd) => (await job(cwd)).replaceAll(cwd, '')),
  );
  assert.equal(ours, theirs);
  return ours;
}

test('the overrides put several copies of this package into one process', async () => {
  const source = `const copies = [['jest-snapshot', 'synckit'], ['@prettier/sync', 'make-synchronized'], ['sync-child-process', 'sync-message-port']]
      .map(([user, name]) => require(require.resolve(name, { paths: [require.resolve(user)] })));
    const { port1, port2 } = copies[0].SyncMessagePort.createChannel();
    copies[1].makeSynchronized((port) => void setTimeout(() => new (require(globalThis.other).SyncMessagePort)(port).postMessage('across'), 20),
      { globals: { other: require.resolve('synckit', { paths: [require.resolve('jest-snapshot')] }) } })(copies[2].transfer(port2, [port2]));
    console.log(new Set(copies).size, new copies[2].SyncMessagePort(port1).receiveMessage())`;
  assert.equal(await node(['-e', source], { cwd: overridden }), '3 across\n');
});

test('@prettier/sync', async () => {
  assert.match(await inBoth((cwd) => node(['prettier-sync.cjs'], { cwd })), /^a = \[1, 2\];\n.*SyntaxError/s);
});

test('ESLint with eslint-plugin-prettier and eslint-mdx, syntax errors included', async () => {
  const eslint = ['node_modules/eslint/bin/eslint.js', '--format=json', 'lint'];
  const results = JSON.parse(await inBoth(async (cwd) => (await run(process.execPath, eslint, { cwd })).stdout));
  const messages = Object.fromEntries(results.map((result) => [result.filePath.slice(6), result.messages[0].message]));
  assert.match(messages['ugly.js'], /^Replace/);
  assert.match(messages['broken.css'], /^Parsing error:.*Unclosed block/);
  assert.match(messages['page.mdx'], /Unexpected var/);
  assert.match(messages['broken.mdx'], /Could not parse expression/);
});

test('Jest writes an inline snapshot with Prettier 3', async () => {
  async function write(cwd) {
    await node(['node_modules/jest/bin/jest.js', '--ci=false', 'snapshot.test.js'], { cwd });
    return readFileSync(join(cwd, 'snapshot.test.js'), 'utf8');
  }
  assert.match(await inBoth(write), /^test\("snapshot", \(\) => \{.*"two",/s);
});

test("sass-embedded's compileString, with sync-child-process replaced", async () => {
  const cwd = addProjectFiles(await install(['sass-embedded'], { replaced: ['sync-child-process'] }));
  assert.equal(await node(['-p', "require('sync-child-process/package.json').name"], { cwd }), 'unawait\n');
  assert.equal(await node(['sass.cjs'], { cwd }), await node(['sass.cjs'], { cwd: original }));
});

test("sass-embedded's compileString, with sync-message-port replaced", async () => {
  assert.match(await inBoth((cwd) => node(['sass.cjs'], { cwd })), /b: 6000;\n {2}c: red;/);
});

test('the Blobs of fetch-blob and formdata-node are refused by name', async () => {
  const source = `import { makeSynchronized } from 'unawait'; import { Blob } from 'fetch-blob'; import { File } from 'formdata-node';
    for (const blob of [new Blob(['a']), new File(['a'], 'name')])
      try { makeSynchronized((value) => value)(blob) } catch (error) { console.log(error.message) }`;
  const cwd = await install(['unawait', 'fetch-blob', 'formdata-node'], { files: { 'main.mjs': source } });
  assert.match(await node(['main.mjs'], { cwd }), /A Blob that is not Node's.*\n.*A File that is not Node's/);
});

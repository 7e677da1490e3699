// Builds the addon and dist/, and first installs the development dependencies if they are missing.
// `--js` skips the addon.
import { copyFileSync, existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { root, run } from './run.mjs';

const require = createRequire(import.meta.url);
process.chdir(root);

if (!existsSync('node_modules/esbuild')) run('npm', ['ci', '--ignore-scripts', '--include=dev']);

if (!process.argv.includes('--js')) {
  run('cargo', ['build', '--release', '--locked']);
  const library = { darwin: 'libunawait.dylib', win32: 'unawait.dll' }[process.platform] ?? 'libunawait.so';
  const addon = `unawait.${require('../binding.js').currentPlatform()}.node`;
  const built = join(process.env.CARGO_TARGET_DIR ?? 'target', 'release', library);
  // Writing over a library that a process has loaded would crash that process.
  copyFileSync(built, `${addon}.new`);
  renameSync(`${addon}.new`, addon);
}

const { buildSync } = require('esbuild');
const common = { bundle: true, platform: 'node', target: 'node20', format: 'cjs', logLevel: 'warning' };

// The worker is evaluated as a script, or as a module if the process was given --input-type=module.
const [worker] = buildSync({
  ...common,
  entryPoints: ['src/js/worker/main.ts'],
  minify: true,
  lineLimit: 120,
  write: false,
}).outputFiles;
const workerSource = `((start) => typeof require === 'function'
  ? start(require)
  : import('node:module').then((module) => start(module.createRequire(process.execPath))))((function (require) {
${worker.text}}));
//# sourceURL=unawait:worker`;

rmSync('dist', { recursive: true, force: true });
buildSync({
  ...common,
  entryPoints: ['src/js/index.ts'],
  outfile: 'dist/index.js',
  define: { BUNDLED_WORKER: JSON.stringify(workerSource) },
  banner: { js: `'use strict';\nconst loadAddon = () => require('../binding.js').load();` },
});

// To import CommonJS, Node first loads a lexer, which takes longer than all of this package. So Node
// gets an entry that uses `require`, under a condition that bundlers do not set.
const viaRequire =
  "import module from 'node:module';\nconst api = module.createRequire(import.meta.url)('../index.js');";
writeFileSync('dist/node.mjs', readFileSync('index.mjs', 'utf8').replace(/^import .*/, viaRequire));

run(process.execPath, ['node_modules/typescript/bin/tsc']);

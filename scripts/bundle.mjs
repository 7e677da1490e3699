// Bundles src/js into dist/: core.js, which importing the package loads, and index.js with the rest.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

const common = { bundle: true, platform: 'node', target: 'node20', format: 'cjs', logLevel: 'warning' };
const dry = (options) => build({ ...common, write: false, metafile: true, ...options });

async function workerSource() {
  const { outputFiles } = await dry({ entryPoints: ['src/js/worker/main.ts'], minify: true, lineLimit: 120 });
  // It is evaluated as a script, or as a module if the process was given --input-type=module.
  return `((start) => typeof require === 'function'
  ? start(require)
  : import('node:module').then((module) => start(module.createRequire(process.execPath))))((function (require) {
${outputFiles[0].text}}));
//# sourceURL=unawait:worker`;
}

/** The files of the core that other files import, each with its exports. They must exist only once. */
async function sharedFiles() {
  const inputsOf = async (entry) => (await dry({ entryPoints: [entry] })).metafile.inputs;
  const [core, all] = [await inputsOf('src/js/core.ts'), await inputsOf('src/js/index.ts')];
  const imported = Object.keys(all).flatMap((file) => (file in core ? [] : all[file].imports.map(({ path }) => path)));
  const entryPoints = [...new Set(imported)].filter((file) => file in core);
  const { outputs } = (await dry({ entryPoints, bundle: false, format: 'esm', outdir: 'dist', logLevel: 'error' }))
    .metafile;
  const named = (exports) => exports.filter((name) => name !== 'default');
  return new Map(Object.values(outputs).map(({ entryPoint, exports }) => [entryPoint, named(exports)]));
}

/** Makes the rest take shared files from core.js. They have no `export let`, so copying their exports is sound. */
function fromCore(shared) {
  function setup(bundler) {
    bundler.onResolve({ filter: /^\.\/core\.js$/ }, ({ path }) => ({ path, external: true }));
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const file = [...shared.keys()].find((candidate) => path.replaceAll('\\', '/').endsWith(`/${candidate}`));
      return (
        file && {
          contents: `export const { ${shared.get(file)} } = require('./core.js').shared()['${file}']; export default null;`,
        }
      );
    });
  }
  return { name: 'from-core', setup };
}

const shared = await sharedFiles();
const files = [...shared].map(([file, names], index) => ({
  file,
  names: names.map((name) => [name, `${name}$${index}`]),
}));
const coreEntry = `export * as api from './src/js/core.ts';
  ${files.map(({ file, names }) => `import { ${names.map((pair) => pair.join(' as '))} } from './${file}';`).join('\n')}
  export const shared = () => ({ ${files.map(({ file, names }) => `'${file}': { ${names.map((pair) => pair.join(': '))} }`)} });`;

rmSync('dist', { recursive: true, force: true });
await build({
  ...common,
  stdin: { contents: coreEntry, resolveDir: '.' },
  outfile: 'dist/core.js',
  define: { BUNDLED_WORKER: JSON.stringify(await workerSource()) },
  banner: {
    js: `'use strict';\nconst loadAddon = () => require('../binding.js').load();\nconst loadRest = () => require('./index.js');`,
  },
});
await build({
  ...common,
  entryPoints: ['src/js/index.ts'],
  outfile: 'dist/index.js',
  plugins: [fromCore(shared)],
  banner: { js: `'use strict';` },
});

// To import CommonJS, Node first loads a lexer, which takes longer than all of the core. So Node gets
// an entry that uses `require`, under a condition that bundlers do not set.
const viaRequire =
  "import module from 'node:module';\nconst api = module.createRequire(import.meta.url)('../index.js');";
writeFileSync('dist/node.mjs', readFileSync('index.mjs', 'utf8').replace(/^import .*/, viaRequire));

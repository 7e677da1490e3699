// Bundles src/js into dist/. `src/js/base/parts.ts` says what the three bundles are for.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

/** Each may use the files of those before it. `lazy` is how it reaches what loads later. */
const PARTS = [
  {
    entry: 'src/js/package.ts',
    output: 'core.js',
    lazy: {
      loadAddon: "require('../binding.js').load()",
      requireEngine: "require('./engine.js')",
      requireRest: "require('./rest.js')",
    },
  },
  { entry: 'src/js/engine.ts', output: 'engine.js' },
  { entry: 'src/js/index.ts', output: 'rest.js' },
];

const common = { bundle: true, platform: 'node', target: 'node20', format: 'cjs', logLevel: 'warning' };
const dry = (options) => build({ ...common, write: false, metafile: true, ...options });

async function workerSource() {
  const { outputFiles } = await dry({ entryPoints: ['src/js/worker/main.ts'], minify: true, lineLimit: 120 });
  return `(function (require, importUrl, welcome) {\n${outputFiles[0].text}})\n//# sourceURL=unawait:worker`;
}

async function exportsOf(file) {
  const { metafile } = await dry({ entryPoints: [file], bundle: false, format: 'esm', logLevel: 'error' });
  return Object.values(metafile.outputs)[0].exports;
}

/** The files that a later part imports from an earlier one, each with its owner and exports. They must exist only once. */
async function sharedFiles() {
  const [owners, shared] = [new Map(), new Map()];
  for (const { entry, output } of PARTS) {
    const { inputs } = (await dry({ entryPoints: [entry] })).metafile;
    const own = Object.keys(inputs).filter((file) => !owners.has(file));
    for (const { path } of own.flatMap((file) => inputs[file].imports)) {
      if (owners.has(path) && !shared.has(path))
        shared.set(path, { owner: owners.get(path), names: await exportsOf(path) });
    }
    for (const file of own) owners.set(file, output);
  }
  return [...shared].map(([file, details]) => ({ file, ...details }));
}

/** Names each export of a shared file apart from those of the others. */
const aliases = ({ names }, index, between) => names.map((name) => `${name}${between}${name}$${index}`).join();

/** A part's entry, which also hands out `shared`. They have no `export let`, so copying their exports is sound. */
function entrySource(entry, shared) {
  return `export * from './${entry}';
    ${shared.map((each, index) => `import { ${aliases(each, index, ' as ')} } from './${each.file}';`).join('\n')}
    export const shared = { ${shared.map((each, index) => `'${each.file}': { ${aliases(each, index, ': ')} }`)} };`;
}

/** Replaces each of `shared` with a module that takes its exports from its owner. */
function fromOwners(shared) {
  function setup(bundler) {
    bundler.onResolve({ filter: /^\.\/\w+\.js$/ }, ({ path }) => ({ path, external: true }));
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const found = shared.find(({ file }) => path.replaceAll('\\', '/').endsWith(`/${file}`));
      if (!found) return undefined;
      const exported = found.names.map((name) => `${name}$0 as ${name}`);
      const source = `require('./${found.owner}').shared['${found.file}']`;
      return { contents: `const { ${aliases(found, 0, ': ')} } = ${source}; export { ${exported} };` };
    });
  }
  return { name: 'from-owners', setup };
}

const [shared, worker] = [await sharedFiles(), await workerSource()];
rmSync('dist', { recursive: true, force: true });
for (const { entry, output, lazy = {} } of PARTS) {
  const loaders = Object.entries(lazy).map(([name, expression]) => `const ${name} = () => ${expression};`);
  await build({
    ...common,
    stdin: {
      contents: entrySource(
        entry,
        shared.filter(({ owner }) => owner === output),
      ),
      resolveDir: '.',
    },
    outfile: `dist/${output}`,
    plugins: [fromOwners(shared.filter(({ owner }) => owner !== output))],
    define: { BUNDLED_WORKER: JSON.stringify(worker) },
    banner: { js: ["'use strict';", ...loaders].join('\n') },
  });
}

// To import CommonJS, Node first loads a lexer, which takes longer than all of the core. So Node gets
// an entry that uses `require`, under a condition that bundlers do not set.
const viaRequire =
  "import module from 'node:module';\nconst { api } = module.createRequire(import.meta.url)('./core.js');";
writeFileSync('dist/node.mjs', readFileSync('index.mjs', 'utf8').replace(/^import .*/, viaRequire));

// Publishes the platform packages, then the package itself. The release workflow runs this with the
// tested binaries in artifacts/.
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { root, run } from './run.mjs';

process.chdir(root);
// Provenance requires each manifest to name the repository that built it.
const repository = { type: 'git', url: `git+${process.env.GITHUB_SERVER_URL}/${process.env.GITHUB_REPOSITORY}.git` };

function prepare(folder, changes) {
  const manifest = { ...JSON.parse(readFileSync(`${folder}/package.json`, 'utf8')), repository, ...changes };
  writeFileSync(`${folder}/package.json`, JSON.stringify(manifest, null, 2));
  return manifest;
}

// These are added only now, because `npm ci` fails on dependencies that are not published yet.
const optionalDependencies = {};
const folders = readdirSync('npm').map((platform) => `npm/${platform}`);
for (const folder of folders) {
  const { name, version, main } = prepare(folder);
  copyFileSync(`artifacts/${main}`, `${folder}/${main}`);
  copyFileSync('LICENSE', `${folder}/LICENSE`);
  optionalDependencies[name] = version;
}
prepare('.', { optionalDependencies, files: ['index.*', 'binding.js', 'webpack-loader.js', 'dist'], scripts: {} });

for (const cwd of [...folders, '.'])
  run('npm', ['publish', '--provenance', '--access', 'public', ...process.argv.slice(2)], { cwd });

// Publishes the platform packages, then the package itself. What is published already is passed over, so after a
// failure it can be run again. It works on a copy, and needs dist/.
//
//   node scripts/publish.mjs <folder with the eight binaries> [--dry-run]
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { root, run } from './run.mjs';

const { values, positionals } = parseArgs({ options: { 'dry-run': { type: 'boolean' } }, allowPositionals: true });
const { GITHUB_SERVER_URL, GITHUB_REPOSITORY, GITHUB_REF_TYPE, GITHUB_REF_NAME } = process.env;
const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
const { scripts: _, devDependencies: __, ...manifest } = manifestOf(root);
const binaries = resolve(positionals[0] ?? 'artifacts');

if (GITHUB_REF_TYPE === 'tag' && GITHUB_REF_NAME !== `v${manifest.version}`)
  throw new Error(`The tag is ${GITHUB_REF_NAME}, but the version is ${manifest.version}.`);

const stage = mkdtempSync(join(tmpdir(), 'unawait-release-'));
process.on('exit', () => rmSync(stage, { recursive: true, force: true }));

const listing = execFileSync('npm', ['pack', '--dry-run', '--ignore-scripts', '--json'], { cwd: root });
for (const { path } of Object.values(JSON.parse(listing))[0].files)
  if (!path.endsWith('.node')) cpSync(join(root, path), join(stage, path));
cpSync(binaries, join(stage, 'artifacts'), { recursive: true });
manifest.files = manifest.files.filter((pattern) => pattern !== '*.node');
// Provenance requires each manifest to name the repository that built it.
if (GITHUB_REPOSITORY) manifest.repository = { type: 'git', url: `git+${GITHUB_SERVER_URL}/${GITHUB_REPOSITORY}.git` };
writeFileSync(join(stage, 'package.json'), JSON.stringify(manifest, null, 2));

// The last adds the optional dependencies. They are not in the repository, because `npm ci` needs them to exist.
for (const command of [
  ['create-npm-dirs'],
  ['artifacts'],
  ['pre-publish', '--skip-optional-publish', '--no-gh-release', '-t', 'npm'],
])
  run(process.execPath, [join(root, 'node_modules/@napi-rs/cli/dist/cli.js'), ...command], { cwd: stage });

function isPublished({ name, version }) {
  const { stdout, stderr, status } = spawnSync('npm', ['view', `${name}@${version}`, 'version', '--prefer-online'], {
    cwd: stage,
    encoding: 'utf8',
  });
  if (status !== 0 && !stderr.includes('E404')) throw new Error(`Cannot tell whether ${name} is published:\n${stderr}`);
  return stdout.trim() === version;
}

// npm takes a dry run from the environment by itself.
const flags = [
  `--tag=${manifest.version.includes('-') ? 'next' : 'latest'}`,
  ...(values['dry-run'] ? ['--dry-run'] : []),
];
for (const cwd of [...readdirSync(join(stage, 'npm')).map((platform) => join(stage, 'npm', platform)), stage]) {
  cpSync(join(root, 'LICENSE'), join(cwd, 'LICENSE'));
  if (isPublished(manifestOf(cwd))) console.log(`${manifestOf(cwd).name} is published already.`);
  else run('npm', ['publish', '--access=public', ...flags], { cwd });
}

// Whole ESLint runs with real plugins, with and without the override. Needs the npm registry.
import assert from 'node:assert/strict';
import { existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { install } from '../../__test__/integration/support.mjs';
import { run } from '../../__test__/support/scenario.mjs';
import { PROJECTS } from '../lint-projects.mjs';
import { measureOnce } from '../measure.mjs';

const folderOf = (project, contender) => join(process.env.BENCH_FOLDER, `${project}-${contender}`);

async function lint(cwd) {
  const { stdout, stderr, status } = await run(
    process.execPath,
    ['node_modules/eslint/bin/eslint.js', '--format=json', 'src'],
    { cwd, deadline: 240_000 },
  );
  assert.equal(status, 1, stderr + stdout);
  return JSON.parse(stdout).map(({ messages }) => messages.map(({ line }) => line));
}

function row(name, ours, theirs = ours) {
  const projects = { unawait: ours, synckit: theirs };
  return {
    name,
    contenders: Object.keys(projects),
    chart: 'whole runs',
    /** Installs each project once, and checks that both report the same lines. */
    async prepare() {
      const reports = [];
      for (const [contender, key] of Object.entries(projects)) {
        const [cwd, { packages, files }] = [folderOf(key, contender), PROJECTS[key]()];
        if (!existsSync(cwd)) {
          const isOverride = contender === 'unawait' && !packages.includes('unawait');
          symlinkSync(await install(packages, { replaced: isOverride ? ['synckit'] : [], files }), cwd, 'junction');
        }
        reports.push(await lint(cwd));
      }
      assert.deepEqual(...reports);
    },
    run: async (contender) => ({
      wall: (await measureOnce(() => lint(folderOf(projects[contender], contender)))).wall,
    }),
  };
}

export const rows = [
  row('@pandacss/eslint-plugin', 'panda'),
  row('@unocss/eslint-plugin', 'unocss'),
  row('eslint-plugin-tailwindcss', 'tailwind'),
  row('eslint-plugin-prettier', 'prettier'),
  row('the same, against our example with start and wait', 'overlap', 'prettier'),
];

import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

/** Runs a command, and exits if it fails. Its stdout goes to stderr by default, to keep `npm pack`'s clean. */
export function run(command, args, options) {
  const shell = process.platform === 'win32' && command === 'npm';
  // `npm pack --dry-run` must not turn the `npm ci` inside it into a dry run.
  const env = { ...process.env, npm_config_dry_run: '' };
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: [0, 2, 2], shell, env, ...options });
  if (error) console.error(`Could not run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

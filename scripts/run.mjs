import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

/** Runs a command, and says whether it succeeded. Its stdout goes to stderr by default, to keep `npm pack`'s clean. */
export function attempt(command, args, options) {
  const shell = process.platform === 'win32' && command === 'npm';
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: [0, 2, 2], shell, ...options });
  if (error) console.error(`Could not run ${command}: ${error.message}`);
  return status === 0;
}

/** Runs a command, and exits if it fails. */
export function run(command, args, options) {
  if (!attempt(command, args, options)) process.exit(1);
}

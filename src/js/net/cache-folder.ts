import fs = require('node:fs');
import { join } from 'node:path';
import { systemError } from '../base/errors';
import { requirePermission } from '../base/permission';
import { builtin } from '../base/runtime';

/** The user's own cache folder, made if need be. A new format of the entries takes a new folder. */
export function cacheFolder(): string {
  const home = builtin('node:os').homedir();
  const { XDG_CACHE_HOME, LOCALAPPDATA } = process.env;
  const usual =
    process.platform === 'darwin' ? join(home, 'Library/Caches') : process.platform === 'win32' && LOCALAPPDATA;
  const folder = join(XDG_CACHE_HOME || usual || join(home, '.cache'), 'unawait', 'http-v1');
  for (const scope of ['fs.read', 'fs.write'] as const) requirePermission(scope, join(folder, 'entry'));
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (process.getuid) {
    const { uid, mode } = fs.statSync(folder);
    if (uid !== process.getuid()) throw systemError('EACCES', `the cache folder ${folder} belongs to another user`);
    if (mode & 0o077) fs.chmodSync(folder, 0o700);
  }
  return folder;
}

import fs = require('node:fs');
import type { BigIntStats, PathLike } from 'node:fs';
import { READ_FILE } from '../base/blob';
import { type Coded, messageOf } from '../base/errors';

/** A file as it was when it was opened. */
interface Snapshot {
  path: Buffer;
  stats: BigIntStats;
}

const LARGEST_READ = 2 ** 30;

function read({ path, stats }: Snapshot, start: number, size: number): ArrayBuffer {
  const expectUnchanged = (now: BigIntStats): void => {
    if (now.size !== stats.size || now.mtimeNs !== stats.mtimeNs) throw new Error('it has changed since it was opened');
  };
  let file: number | undefined;
  try {
    // Without O_NONBLOCK, a FIFO in the file's place would block for ever.
    file = fs.openSync(path, fs.constants.O_RDONLY | (fs.constants.O_NONBLOCK ?? 0));
    expectUnchanged(fs.fstatSync(file, { bigint: true }));
    const bytes = new Uint8Array(size);
    for (let filled = 0; filled < size;) {
      const count = fs.readSync(file, bytes.subarray(filled, filled + LARGEST_READ), { position: start + filled });
      if (count === 0) throw new Error('it is shorter than it was');
      filled += count;
    }
    expectUnchanged(fs.fstatSync(file, { bigint: true }));
    return bytes.buffer;
  } catch (error) {
    const isGone = ['ENOENT', 'ENOTDIR'].includes((error as Coded).code);
    throw new DOMException(`Cannot read ${path}: ${messageOf(error)}`, isGone ? 'NotFoundError' : 'NotReadableError');
  } finally {
    if (file !== undefined) fs.closeSync(file);
  }
}

/** Notes where in the file a Blob lies, and passes that on to its slices. */
function locate(blob: Blob, file: Snapshot, start: number): Blob {
  const { size, slice: sliceInNode } = blob;
  function slice(from?: number, to?: number, type?: string): Blob {
    // Node rounds and clamps the start. What is left after it says where it ended up.
    const rest = sliceInNode.call(blob, from).size;
    return locate(sliceInNode.call(blob, from, to, type), file, start + size - rest);
  }
  return Object.defineProperties(blob, {
    [READ_FILE]: { value: () => read(file, start, size) },
    slice: { value: slice, writable: true, configurable: true },
  });
}

/** As `fs.openAsBlob`, but `FileReaderSync` can read the Blob and its slices. Does not block. */
export async function openAsBlob(path: PathLike, options?: { type?: string }): Promise<Blob> {
  // Both are taken in the same turn as Node takes its own. The real path survives a `chdir`.
  const file = { stats: fs.statSync(path, { bigint: true }), path: fs.realpathSync(path, { encoding: 'buffer' }) };
  return locate(await fs.openAsBlob(path, options), file, 0);
}

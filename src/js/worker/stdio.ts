/* Gives a thread the terminal and the input of its process. */
import type { Readable } from 'node:stream';
import { builtin } from '../base/runtime';
import type { Program } from '../transport/protocol';

function openStdin(): Readable {
  const [fs, tty] = [builtin('node:fs'), builtin('node:tty')];
  const stats = fs.fstatSync(0);
  if (!tty.isatty(0) && !stats.isFIFO() && !stats.isSocket())
    return fs.createReadStream('', { fd: 0, autoClose: false });
  const manual = { fd: 0, readable: true, writable: false, manualStart: true };
  const stdin = tty.isatty(0) ? new tty.ReadStream(0) : new (builtin('node:net').Socket)(manual);
  // As on the main thread, it holds the event loop only while it is being read.
  return Object.assign(
    stdin.on('pause', () => stdin.unref()).on('resume', () => stdin.ref()),
    { fd: 0 },
  );
}

/** Node gives a thread an empty `process.stdin`. The real one is opened at first use. */
export function shareStdin(): void {
  let stdin: Readable | undefined;
  Reflect.defineProperty(process, 'stdin', {
    get: () => (stdin ??= openStdin()),
    configurable: true,
    enumerable: true,
  });
}

/** So that a library colours its output, and parses the command line, as it would in the caller. */
export function imitate({ argv, terminals }: Program): void {
  process.argv = argv;
  [process.stdout, process.stderr].forEach((stream, index) => {
    if (!terminals[index] || stream.isTTY) return;
    const { getColorDepth, hasColors, cursorTo, moveCursor, clearLine, clearScreenDown, getWindowSize } =
      builtin('node:tty').WriteStream.prototype;
    const methods = { getColorDepth, hasColors, cursorTo, moveCursor, clearLine, clearScreenDown, getWindowSize };
    Object.assign(stream, { isTTY: true }, terminals[index], methods);
  });
}

import { readdirSync, readFileSync } from 'node:fs';

/** The children of this process, zombies included. */
export const children = () =>
  readdirSync('/proc').filter((name) => /^\d+$/.test(name) && stateOf(name)?.parent === process.pid);

export const descriptors = () => readdirSync('/proc/self/fd').length;

export const isRunning = (pid) => (stateOf(pid)?.state ?? 'Z') !== 'Z' || stateOf(pid)?.threads > 1;

function stateOf(pid) {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
    return { state: fields[0], parent: Number(fields[1]), threads: Number(fields[17]) };
  } catch {
    return undefined;
  }
}

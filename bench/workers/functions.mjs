export const echo = async (value) => value;

let stat;
export async function size(path) {
  stat ??= (await import('node:fs/promises')).stat;
  return (await stat(path)).size;
}

export async function busy(ms) {
  for (const end = performance.now() + ms; performance.now() < end;);
}

export async function work(request, ms, length) {
  await busy(ms);
  return 'y'.repeat(length);
}

export const idle = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

let prettier;
export async function format(source) {
  prettier ??= await import('prettier');
  return prettier.format(source, { parser: 'babel' });
}

export const text = (blob) => blob.text();

export function crunch(rounds) {
  let hash = 0;
  for (let index = 0; index < rounds; index++) hash = Math.imul(hash ^ index, 0x9e3779b1);
  return hash;
}

export const fetchText = async (url) => (await fetch(url)).text();

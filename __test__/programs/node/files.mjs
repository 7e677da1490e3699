const fs = await import('node:fs/promises');
const { createReadStream, createWriteStream, Stats } = await import('node:fs');
const { pipeline } = await import('node:stream/promises');
const { createGzip, gunzipSync } = await import('node:zlib');

await fs.mkdir('folder/inner', { recursive: true });
await fs.writeFile(new URL('folder/lines.txt', import.meta.url), Buffer.from('__one\ntwo\nthree\n').subarray(2));
console.log((await fs.readFile('folder/lines.txt')).toString(), await fs.readFile('folder/lines.txt'));

const stats = await fs.stat('folder/lines.txt');
console.log(stats.isFile(), stats.size, stats.mtime instanceof Date, stats instanceof Stats);
console.log((await fs.readdir('folder', { withFileTypes: true })).map((entry) => [entry.name, entry.isDirectory()]));

const handle = await fs.open('folder/lines.txt');
const lines = handle.readLines();
for (const end = Date.now() + 30; Date.now() < end;);
for await (const line of lines) console.log(line);

await pipeline(createReadStream('folder/lines.txt'), createGzip(), createWriteStream('folder/lines.gz'));
console.log(`${gunzipSync(await fs.readFile('folder/lines.gz'))}`);
try {
  await fs.readFile('absent');
} catch (error) {
  console.log(error instanceof Error, error.code, { ...error });
}
await fs.rm('folder', { recursive: true });

const stream = createReadStream('absent');
for (const end = Date.now() + 30; Date.now() < end;);
stream.on('error', (error) => console.log('after the last line', error.code));

// Compares FileReaderSync with Chromium's on a generated corpus. Needs `chromium` on the PATH.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { FileReaderSync } from 'unawait';
import { seeded } from '../__test__/support/values.mjs';

const numbered = (prefix, numbers) => numbers.map((number) => prefix + number);
const labels = [
  ...'utf-8 utf-16le utf-16be ibm866 koi8-r koi8-u macintosh x-mac-cyrillic gbk gb18030 big5 euc-jp'.split(' '),
  ...'iso-2022-jp shift_jis euc-kr x-user-defined iso-2022-kr LATIN1 unknown'.split(' '),
  ...numbered('iso-8859-', [2, 3, 4, 5, 6, 7, 8, '8-i', 10, 13, 14, 15, 16]),
  ...numbered('windows-', [874, 1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 1258]),
];
const random = seeded(1);
const marks = [[], [], [0xef, 0xbb, 0xbf], [0xff, 0xfe], [0xfe, 0xff], [0xef, 0xbb]];
const corpus = labels.flatMap((label) => [
  [label, [...Array(256).keys()]],
  ...marks.flatMap((mark) => Array.from({ length: 20 }, () => [label, [...mark, ...random.bytes(random(24))]])),
]);

function readAll(reader, cases) {
  return cases.map(([label, bytes], index) => {
    const blob = new Blob([new Uint8Array(bytes)], { type: index % 2 ? 'text/plain' : '' });
    return [reader.readAsText(blob, label), reader.readAsDataURL(blob), reader.readAsBinaryString(blob)];
  });
}

const pages = {
  '/': ['text/html', '<script>new Worker("/worker.js")</script>'],
  '/worker.js': [
    'text/javascript',
    `fetch('/results', { method: 'POST', body: JSON.stringify((${readAll})(new FileReaderSync(), ${JSON.stringify(corpus)})) })`,
  ],
};
const server = createServer(async (request, response) => {
  if (request.url === '/results') server.emit('results', await json(request));
  const [type, body] = pages[request.url] ?? ['text/plain', ''];
  response.setHeader('content-type', type).end(body);
}).listen(0, '127.0.0.1');
await once(server, 'listening');

const profile = mkdtempSync(join(tmpdir(), 'unawait-'));
const flags =
  'headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync'.split(
    ' ',
  );
if (process.getuid?.() === 0) flags.push('no-sandbox');
const url = `http://127.0.0.1:${server.address().port}/`;
const browser = spawn('chromium', [...flags.map((flag) => `--${flag}`), `--user-data-dir=${profile}`, url], {
  stdio: 'ignore',
});
const [theirs] = await once(server, 'results', { signal: AbortSignal.timeout(60_000) }).finally(() => browser.kill());
await once(browser, 'exit');
server.close();
rmSync(profile, { recursive: true, force: true, maxRetries: 5 });

const differences = readAll(new FileReaderSync(), corpus)
  .map((ours, index) => [corpus[index][0], Buffer.from(corpus[index][1]).toString('hex'), ours, theirs[index]])
  .filter(([, , ours, other]) => JSON.stringify(ours) !== JSON.stringify(other));
// Chromium drops a sequence that the end of the input cuts short. The standard asks for U+FFFD.
const isCutShort = ([, , [ours, ...rest], [other, ...otherRest]]) =>
  ours.startsWith(`${other}\ufffd`) && ours.length <= other.length + 3 && `${rest}` === `${otherRest}`;
const unexplained = differences.filter((difference) => !isCutShort(difference));
for (const [label, hex, ours, other] of unexplained) console.log(label, hex, JSON.stringify([ours[0], other[0]]));
console.log(
  `${corpus.length} cases, ${differences.length - unexplained.length} cut short, ${unexplained.length} other differences`,
);
process.exitCode = unexplained.length > 0 ? 1 : 0;

import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { request } from 'unawait';
import { fixture, project, scenario } from './support/scenario.mjs';
import { startServer } from './support/servers.mjs';
import { seeded } from './support/values.mjs';

async function setUp() {
  process.env.XDG_CACHE_HOME = project({});
  const base = await startServer();
  /** The server counts the requests for each URL, and answers with the count. */
  const get = (qs, options, method = 'GET') =>
    Number(request(method, `${base}/count`, { qs, cache: 'file', ...options }).getBody());
  return { base, get, folder: join(process.env.XDG_CACHE_HOME, 'unawait/http-v1') };
}

const FRESH = { 'cache-control': 'max-age=1000' };

scenario("it follows HTTP's rules", async () => {
  const { base, get } = await setUp();
  const twice = (qs) => [get(qs), get(qs)];
  assert.deepEqual(
    [twice(FRESH), twice({ 'cache-control': 'no-store' }), twice({}), twice({ ...FRESH, age: 2000 })],
    [
      [1, 1],
      [1, 2],
      [1, 2],
      [1, 2],
    ],
  );
  assert.deepEqual(
    [get(FRESH, { headers: { 'cache-control': 'no-cache' } }), get(FRESH), get(FRESH, {}, 'POST'), get(FRESH)],
    [2, 2, 3, 4],
  );

  const validated = { 'cache-control': 'no-cache', etag: '"a"' };
  assert.deepEqual([...twice(validated), get(validated), get(validated, { cache: undefined })], [1, 1, 1, 4]);
  assert.equal(
    request('GET', `${base}/count`, { qs: validated, cache: 'file', headers: { 'if-none-match': '"a"' } }).statusCode,
    304,
  );

  const varying = (language) =>
    get({ ...FRESH, vary: 'Accept-Language' }, { headers: { 'accept-language': language } });
  assert.deepEqual(['en', 'en', 'de'].map(varying), [1, 1, 2]);
});

scenario('entries are private, and hold no credentials', async () => {
  const { get, folder } = await setUp();
  const as = (authorization) => get({ ...FRESH, 'set-cookie': 'secret' }, { headers: { authorization } });
  assert.deepEqual(['secret-a', 'secret-a', 'secret-b'].map(as), [1, 1, 2]);
  const [name, ...others] = readdirSync(folder);
  assert.deepEqual([others, readFileSync(join(folder, name), 'utf8').includes('secret')], [[], false]);
  if (process.getuid) assert.equal(statSync(folder).mode & 0o777, 0o700);
});

scenario('a damaged entry is a miss', async () => {
  const [{ get, folder }, random] = [await setUp(), seeded(10)];
  for (let count = get(FRESH); count < 100;) {
    const file = join(folder, readdirSync(folder)[0]);
    const bytes = readFileSync(file);
    const at = random(bytes.length);
    bytes[at] ^= 1 + random(255);
    writeFileSync(file, random(2) ? bytes : bytes.subarray(0, at));
    assert.deepEqual([get(FRESH), get(FRESH)], [++count, count]);
  }
});

scenario('an entry of format 1 is read', async () => {
  const { base, folder } = await setUp();
  cpSync(fixture('http-cache-v1'), folder, { recursive: true });
  // A miss would go to our own proxy, and be answered with "ok".
  process.env.HTTP_PROXY = base;
  const { statusCode, headers, body } = request('GET', 'http://stored.test/ok', { cache: 'file' });
  assert.deepEqual([statusCode, headers['content-type'], `${body}`], [200, 'text/plain', 'stored\nbody']);
});

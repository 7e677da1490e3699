import assert from 'node:assert/strict';

const source = `
  export class Failure extends RangeError { #secret = 4; constructor(m) { super(m); this.name = 'Failure'; this.detail = { at: [1] } } reveal() { return this.#secret } }
  export class Base { #count = 0; static of() { return new this() } get count() { return this.#count } async bump() { this.#count += await this.step(); return this } step() { return 1 } }
  export const tag = Symbol('tag');
  export const state = { list: [{ n: 1 }, { n: 2 }], map: new Map([['k', { n: 3 }]]), set: new Set([{ n: 4 }]), bytes: Buffer.from('abc'),
    when: new Date(0), url: new URL('http://a/'), [tag]: 'tagged', ready: Promise.resolve('ready') };
  export const frozen = Object.freeze({ inner: { a: 1 }, when: new Date(0) });
  export const show = () => JSON.stringify([state.list, [...state.map], [...state.set], state.bytes + '', state.when, state.url]);
  export const echo = async (value) => value;
  export const same = (a, b) => a === b;
  export const kinds = (...values) => values.map((value) => value?.constructor?.name + ':' + (value?.buffer?.byteLength ?? ''));
  export const fail = async () => { throw new Failure('failed', { cause: 1 }) };
  export const attempt = async (job) => { try { await job() } catch (error) { if (error instanceof Error) error.noted = true; throw error } };
  export const fill = (job) => { const bytes = Buffer.alloc(2); job(bytes); return bytes };
  export const typeOfResult = (job) => { const result = job(); return result instanceof Promise ? result.then((value) => 'promise of ' + value) : result };
  export const use = (plugin) => { plugin.host = 'set'; return plugin.run(state.list) };
  export const pause = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));
  export const all = (count, job) => Promise.all(Array.from({ length: count }, (_, index) => job(index)));
  export const builder = () => ({ parts: [], add(part) { this.parts.push(part); return this }, then(resolve) { setTimeout(resolve, 1, this.parts.join()) } });
  export async function* numbers() { try { for (let n = 0; ; n++) yield await pause(1, n) } finally { console.log('closed') } }
  export const swapper = { method() { this.method = () => 'second'; return 'first' } };
`;
const library = await import('data:text/javascript,' + encodeURIComponent(source));
const { Base, Failure, state, echo, pause } = library;

const base = Base.of();
console.log(
  (await base.bump()) === base,
  base.count,
  base instanceof Base,
  base instanceof Object,
  'bump' in base,
  base,
);
class Derived extends Base {
  #size = 5;
  step() {
    return this.#size + super.step();
  }
}
const derived = new Derived();
console.log((await derived.bump()).count, derived instanceof Derived, derived instanceof Base, base instanceof Derived);

state.list.forEach((item) => item.n++);
state.list.find((item) => item.n === 3).found = true;
state.list.sort((a, b) => b.n - a.n).push({ n: 9 });
for (const [, item] of state.map) item.n++;
state.map.get('k').n++;
for (const item of state.set) item.n++;
state.bytes[0] = 65;
state.when.setUTCFullYear(2000);
state.url.searchParams.set('q', '1');
console.log(
  library.show(),
  state[library.tag],
  await state.ready,
  Array.isArray(state.list),
  state.list.constructor === Array,
);
console.log(
  { nested: state.list },
  state.map,
  JSON.stringify(state.list),
  { ...state.list[0] },
  [...state.list].length,
);
assert.deepEqual(state.list, [{ n: 3, found: true }, { n: 2 }, { n: 9 }]);
console.log(
  delete state.list[0].found,
  Object.keys(state.list[0]),
  Object.isFrozen(library.frozen),
  library.frozen.inner.a,
  library.frozen.when,
);

console.log(
  library.kinds(
    Buffer.alloc(9).subarray(2, 4).map(Number),
    new URL('http://a/'),
    new Map(),
    new TypeError('a'),
    /a/,
    Object.create(null),
  ),
);
console.log(
  await echo(String),
  (await echo(library.tag)) === library.tag,
  await echo(Object.assign(Object.create(null), { a: 1n })),
);
const mine = { run: (list) => list[0].n++ };
console.log(
  library.same(state.list, state.list),
  library.same(mine, mine),
  (await echo(mine)) === mine,
  library.use(mine),
  mine.host,
  state.list[0],
);

try {
  await library.fail();
} catch (error) {
  console.log(
    error instanceof Failure,
    error instanceof RangeError,
    error.constructor === Failure,
    `${error}`,
    error.reveal(),
    { ...error },
  );
}
for (const thrown of [new SyntaxError('mine'), { plain: true }, 'text']) {
  try {
    await library.attempt(() => {
      throw thrown;
    });
  } catch (error) {
    console.log(error === thrown, error.noted);
  }
}

console.log(library.fill((bytes) => ((bytes[0] = 1), library.show(), (bytes[1] = 2))));
console.log(
  library.typeOfResult(() => 'value'),
  await library.typeOfResult(async () => await pause(1, 'value')),
);
console.log((await library.all(1500, async (index) => await pause(1, index))).reduce((sum, index) => sum + index));
console.log(await wait(library.builder().add(1).add(2)), library.swapper.method(), library.swapper.method());
for await (const number of library.numbers()) if (number === 2) break;

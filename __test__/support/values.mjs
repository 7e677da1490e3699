import assert from 'node:assert/strict';
import { types } from 'node:util';
import { runInNewContext } from 'node:vm';

/** A seeded generator: `random(n)` is an integer from 0 to below n. */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  const random = (below) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % below;
  };
  random.pick = (list) => list[random(list.length)];
  random.bytes = (length) => Uint8Array.from({ length }, () => random(256));
  return random;
}

const NUMBERS = [0, -0, 1, -1, 0.1, 2 ** 31, -(2 ** 31), 2 ** 31 - 1, 2 ** 53, 5e-324, NaN, Infinity, -Infinity];
const TEXTS = [
  '',
  'a',
  'b',
  'é',
  '\0',
  '\xff',
  '\u0100',
  '\ud800',
  '\udc00x',
  '😀',
  '\u2028',
  '\ufeffx',
  'x'.repeat(300),
];
const KEYS = [
  TEXTS,
  ['__proto__', 'constructor', 'toString', 'length', 'type', '0', '7', '-1', '01', '4294967295', '\\'],
  ['"]; globalThis.injected = true; //', '`${globalThis.injected = true}`', '*/', "'"],
].flat();
const VIEWS = [
  Uint8Array,
  Int8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint32Array,
  Float64Array,
  BigInt64Array,
  DataView,
];
const foreign = runInNewContext('({ Object, Array, Map, Set, Date, RegExp, TypeError, ArrayBuffer })');

class Point {
  x = 1;
  get inherited() {
    return 2;
  }
}
class Tagged {
  [Symbol.toStringTag] = 'Tagged';
}
class OddMap extends Map {
  forEach() {}
  *[Symbol.iterator]() {}
}

/** Any value that `structuredClone` accepts, with cycles and shared parts. */
export function randomValue(random, depth = 4, made = []) {
  const child = () => randomValue(random, depth - 1, made);
  const keep = (object) => (made.push(object), object);
  const realm = random(5) ? globalThis : foreign;
  const times = (most, action) => Array.from({ length: random(most) }, action);
  const fill = (object, most) => {
    times(most, () => {
      const key = most > 50 ? `key${random(1000)}` : random.pick(KEYS);
      if (key === 'length' && Array.isArray(object)) return;
      Object.defineProperty(object, key, {
        value: child(),
        enumerable: random(9) > 0,
        configurable: true,
        writable: true,
      });
    });
    return object;
  };
  const buffer = () => {
    const result = keep(new realm.ArrayBuffer(random(40) ? 8 * random(5) : 200_000));
    new Uint8Array(result).set(random.bytes(Math.min(result.byteLength, 32)));
    return result;
  };
  const leaves = [
    () => random.pick([undefined, null, true, false]),
    () => random.pick(NUMBERS),
    () => random(2 ** 30) / random.pick([1, -1, 7]),
    () => random.pick(TEXTS) + random.pick(TEXTS),
    () => random.pick(TEXTS).repeat(random.pick([1, 1, 1, 30, 9000]) % (random(4) ? 100 : 1e4)),
    () => random.pick([0n, -1n, 2n ** 64n, -(3n ** 99n)]),
    () => (made.length > 0 ? random.pick(made) : 0),
    () => keep(new realm.Date(random.pick([0, -1, 1e12, NaN]))),
    () => keep(new realm.RegExp(random.pick(['', 'a/b', '\\n', '\n', '😀']), random.pick(['', 'gi', 'suy', 'dm']))),
    () => keep(Object(random.pick([-0, 'text', false, 5n]))),
    buffer,
    () => {
      const [View, whole] = [random.pick(VIEWS), made.find(types.isArrayBuffer) ?? buffer()];
      return keep(new View(whole, Math.min(whole.byteLength, 8 * random(2))));
    },
  ];
  const branches = [
    () => fill(keep(new realm.Object()), 6),
    () => Object.assign(keep({}), { type: random.pick(TEXTS), left: child(), right: child() }),
    () => fill(keep(random.pick([Object.create(null), new Point(), new Tagged(), Object.create({ up: 1 })])), 3),
    () => (depth === 1 ? fill(keep({}), 120) : null),
    () => {
      const array = keep(new realm.Array());
      times(depth === 1 ? 70 : 5, () => array.push(child()));
      if (!random(4)) delete array[random(5)];
      if (!random(6)) array.length += random.pick([1, 1e9]);
      return random(4) ? array : fill(array, 3);
    },
    () => {
      const map = keep(random(4) ? new realm.Map() : new OddMap());
      times(4, () => map.set(child(), child()));
      return map;
    },
    () => {
      const set = keep(new realm.Set());
      times(4, () => set.add(child()));
      return set;
    },
    () => {
      const Type = random.pick([Error, RangeError, realm.TypeError]);
      const options = random(2) ? { cause: random.pick(TEXTS) } : undefined;
      return Object.assign(
        keep(new Type(random.pick([undefined, ...TEXTS]), options)),
        random(2) ? { name: 'Odd' } : {},
      );
    },
  ];
  return random.pick(depth > 0 && random(4) ? branches : leaves)();
}

/** Stricter than `deepStrictEqual`: the order of keys and which parts are shared must match too. */
export function assertSameGraph(actual, expected, path = 'value', pairs = [new Map(), new Map()]) {
  if (Object(expected) !== expected) return assert.equal(actual, expected, path);
  assert.equal(pairs[0].get(actual), pairs[1].get(expected), `${path} is shared differently`);
  if (pairs[0].has(actual)) return;
  pairs[0].set(actual, pairs[0].size);
  pairs[1].set(expected, pairs[1].size);
  const same = (read, name) => assertSameGraph(read(actual), read(expected), `${path}.${name}`, pairs);

  assert.equal(Object.getPrototypeOf(actual), Object.getPrototypeOf(expected), path);
  if (ArrayBuffer.isView(expected))
    return ['buffer', 'byteOffset', 'byteLength'].forEach((key) => same((view) => view[key], key));
  if (types.isAnyArrayBuffer(expected)) return assert.ok(Buffer.from(actual).equals(Buffer.from(expected)), path);
  if (types.isMap(expected) || types.isSet(expected)) return same((items) => [...items], 'items');
  if (types.isRegExp(expected)) return same(String, 'source');
  if (types.isDate(expected) || types.isBoxedPrimitive(expected)) return same((box) => box.valueOf(), 'value');
  assert.deepEqual(Reflect.ownKeys(actual), Reflect.ownKeys(expected), path);
  assert.deepEqual(Object.keys(actual), Object.keys(expected), path);
  for (const key of Reflect.ownKeys(expected)) same((object) => object[key], key);
}

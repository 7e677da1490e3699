/*
 * A shape is a list of keys. Objects of one shape send their keys once for each message, and a shape
 * that is used often gets generated code, in which V8 sees one hidden class at each access.
 */
import { define } from '../base/define';

const MOST_KEYS = 64;
const MOST_CHARACTERS = 1024;
const MOST_SHAPES = 2048;
const MOST_IN_BUCKET = 32;
const USES_BEFORE_COMPILING = 16;

export type Fields = Record<string, unknown>;

export interface FieldWriter {
  value(value: unknown): void;
  number(value: number): void;
  label(value: unknown): boolean;
  /** Writes a property that read as `undefined`, and so may be gone. */
  missing(object: Fields, key: string): void;
}

export interface FieldReader {
  value(): unknown;
  /** Registers a new object before its contents are read, so that they can refer to it. */
  keep<T>(object: T): T;
}

/** What `FieldReader.value` gives for a property that is not there. */
export const ABSENT = Symbol('absent');

let canCompile = true;

function compile<T>(parameters: string, body: string): T | undefined {
  try {
    return canCompile
      ? (new Function('ABSENT', `return (${parameters}) => { let v; ${body} }`)(ABSENT) as T)
      : undefined;
  } catch (error) {
    // Code generation is disabled. The loops below do the same work.
    if ((error as Error).name !== 'EvalError') throw error;
    canCompile = false;
    return undefined;
  }
}

export class Shape {
  /** The message in which this shape was last written, and its number there. */
  message = 0;
  index = 0;
  private writes = 0;
  private reads = 0;

  /** A hash, then the keys as JSON in whole words. It is matched as it is, without making a string. */
  readonly signature: number[];

  constructor(readonly keys: readonly string[]) {
    const json = Buffer.from(`${JSON.stringify(keys)}   `);
    const words = Array.from({ length: json.length >> 2 }, (_, index) => json.readInt32LE(4 * index));
    this.signature = [words.reduce((hash, word) => Math.imul(hash ^ word, 0x9e3779b1) >>> 2, 0), ...words];
  }

  write = (writer: FieldWriter, object: Fields): void => {
    if (++this.writes === USES_BEFORE_COMPILING) this.write = this.compileWriter() ?? this.write;
    for (const key of this.keys) {
      const value = object[key];
      if (value === undefined) writer.missing(object, key);
      else writer.value(value);
    }
  };

  read = (reader: FieldReader): Fields => {
    if (++this.reads === USES_BEFORE_COMPILING) this.read = this.compileReader() ?? this.read;
    const object = reader.keep<Fields>({});
    for (const key of this.keys) {
      const value = reader.value();
      if (value !== ABSENT) define(object, key, value);
    }
    return object;
  };

  /** Keys enter generated code only as these string literals. */
  private literals(): string[] {
    return this.keys.map((key) => JSON.stringify(key));
  }

  private compileWriter(): Shape['write'] | undefined {
    const steps = this.literals().map(
      (key, index) =>
        `if (typeof (v = o[${key}]) === 'number') w.number(v); else if (v === undefined) w.missing(o, ${key}); ` +
        `else ${index ? '' : 'w.label(v) || '}w.value(v);`,
    );
    return compile('w, o', steps.join(''));
  }

  private compileReader(): Shape['read'] | undefined {
    const keys = this.literals();
    // Only as a computed key is `__proto__` an own property of a literal.
    const fields = keys.map((key) => (key === '"__proto__"' ? `[${key}]: null` : `${key}: null`));
    const steps = keys.map((key) => `if ((v = r.value()) === ABSENT) delete o[${key}]; else o[${key}] = v;`);
    return compile('r', `const o = r.keep({${fields.join()}}); ${steps.join('')} return o;`);
  }
}

const byHash = new Map<number, Shape>();
/** By the last key, because the nodes of a syntax tree all start alike. */
const byLastKey = new Map<string | undefined, Shape[]>();
let shapes = 0;

function remember(keys: readonly string[]): Shape {
  if (++shapes > MOST_SHAPES) {
    byHash.clear();
    byLastKey.clear();
    shapes = 1;
  }
  return new Shape(keys);
}

/** `undefined` if the keys are too many or too long to be worth remembering. */
export function shapeOfKeys(keys: readonly string[]): Shape | undefined {
  const count = keys.length;
  const lastKey = count > 0 ? keys[count - 1] : undefined;
  const bucket = byLastKey.get(lastKey);
  if (bucket !== undefined) {
    for (let candidate = 0; candidate < bucket.length; candidate++) {
      const known = bucket[candidate].keys;
      if (known.length !== count) continue;
      let index = count - 2;
      while (index >= 0 && known[index] === keys[index]) index--;
      if (index < 0) return bucket[candidate];
    }
  }
  return addShape(keys, lastKey);
}

function addShape(keys: readonly string[], lastKey: string | undefined): Shape | undefined {
  if (keys.length > MOST_KEYS || keys.reduce((sum, key) => sum + key.length, 0) > MOST_CHARACTERS) return undefined;
  const shape = remember(keys);
  byLastKey.set(lastKey, [shape, ...(byLastKey.get(lastKey) ?? []).slice(0, MOST_IN_BUCKET - 1)]);
  return shape;
}

/** The shape whose signature is the `count` words from `at` on. */
export function shapeOfSignature(view: DataView, at: number, count: number): Shape {
  const hash = view.getInt32(at, true);
  const known = byHash.get(hash);
  if (known?.signature.length === count) {
    let index = 1;
    while (index < count && known.signature[index] === view.getInt32(at + 4 * index, true)) index++;
    if (index === count) return known;
  }
  const keys: unknown = JSON.parse(Buffer.from(view.buffer, view.byteOffset + at + 4, 4 * count - 4).toString());
  if (!Array.isArray(keys) || !keys.every((key) => typeof key === 'string')) throw new TypeError('Not a shape.');
  const shape = remember(keys);
  byHash.set(hash, shape);
  return shape;
}

import makeSynchronized, * as unawait from 'unawait';
import { typeOf } from './type-of.cjs';

declare const length: (text: string) => Promise<number>;
type Module = {
  default: typeof length;
  size: number;
  later: Promise<boolean>;
  list: string[];
  deep: { length: typeof length };
};
type Length = (text: string) => number;

typeOf(makeSynchronized(length)).is<Length & Disposable>();
typeOf(makeSynchronized(length, { timeout: 1 })).is<Length & Disposable>();
typeOf(makeSynchronized(import.meta, length)).is<Length>();
typeOf(makeSynchronized(import.meta, { length }).length).is<Length>();
typeOf(unawait.makeInlineFunctionSynchronized(length)).is<Length & Disposable>();
typeOf(unawait.makeSynchronizedFunction(import.meta, length, ['a', 'b'], { env: {} })).is<Length>();
typeOf(unawait.makeSynchronizedFunctions(import.meta, { length }).length).is<Length>();
typeOf(unawait.makeDefaultExportSynchronized<Module>('name')).is<Length & Disposable>();
typeOf(makeSynchronized<Module>('name')('text')).is<number>();

const module = unawait.makeModuleSynchronized<Module>('name');
typeOf(module.size).is<number>();
typeOf(module.later).is<boolean>();
typeOf(module.list).is<string[]>();
typeOf(module.deep.length).is<Length>();
typeOf(makeSynchronized<typeof import('prettier')>('prettier').format('a', { parser: 'babel' })).is<string>();
typeOf(unawait.transfer(new ArrayBuffer(1), [])).is<ArrayBuffer>();
makeSynchronized('untyped').anything(1);

// @ts-expect-error -- the argument is a string
makeSynchronized(length)(1);
// @ts-expect-error -- there is no such option
unawait.makeModuleSynchronized('name', { timeOut: 1 });

declare const lines: () => AsyncGenerator<string, number, undefined>;
declare const chunks: () => Promise<ReadableStream<Uint8Array>>;
declare const withProgress: (report: (done: number) => Promise<void>) => Promise<boolean>;
typeOf(makeSynchronized(lines)()).is<Generator<string, number, undefined>>();
typeOf([...makeSynchronized(chunks)()]).is<Uint8Array[]>();
makeSynchronized(withProgress)(unawait.callback((done) => typeOf(done).is<number>()));
typeOf(unawait.createSyncFn<typeof length>('/worker.js')).is<Length & Disposable>();
typeOf(unawait.withTimeout((text: string) => text.length, 1)('text')).is<number>();
typeOf(unawait.SharedState.create({ count: 0 }).get()).is<{ count: number }>();

const pool = new unawait.Pool<Module & { lines: typeof lines }>('name');
typeOf(pool.run('default', ['text'])).is<Promise<number>>();
typeOf(pool.mapSync('default', ['text'])).is<number[]>();
for await (const line of pool.stream('lines')) typeOf(line).is<string>();
new unawait.Pool('untyped').runSync('anything', [1]);
// @ts-expect-error -- `size` is no function
pool.run('size');

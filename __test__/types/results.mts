import { createSyncFn, makeModuleSynchronized, makeSynchronized, Pool, SyncChildProcess } from 'unawait';
import type { AnyFn, ExitEvent, HttpVerb, Options, StderrEvent, StdoutEvent, Syncify } from 'unawait';
import { typeOf } from './type-of.cjs';

declare class Point {
  x: number;
  raw?: Buffer;
  length(): number;
}
type Json = string | Json[] | { [key: string]: Json };
type Tree = { name: string; children: Tree[] };
declare const giving: <T>() => () => Promise<T>;

typeOf(makeSynchronized(giving<Buffer>())()).is<Uint8Array>();
typeOf(makeSynchronized(giving<Point[]>())()).is<{ x: number; raw?: Uint8Array }[]>();
typeOf(makeSynchronized(giving<[Date, Map<string, Buffer>, Blob]>())()).is<[Date, Map<string, Uint8Array>, Blob]>();
typeOf([...makeSynchronized(giving<AsyncIterable<Buffer>>())()]).is<Uint8Array[]>();
typeOf(makeModuleSynchronized<{ bytes: Buffer }>('name').bytes).is<Uint8Array>();
export const json: Json = makeSynchronized(giving<Json>())();
export const tree: Tree = makeSynchronized(giving<Tree>())();
export const error: Error = makeSynchronized(giving<RangeError>())();
export const replaced: Syncify<AnyFn<string>> = createSyncFn<AnyFn<string>>('/worker.js', 1024, 1000);

{
  using one = makeSynchronized(async () => 1);
  using module = makeSynchronized<{ name: string }>('name');
  using pool = new Pool(async (text: string, times: number) => Buffer.from(text.repeat(times)));
  using child = new SyncChildProcess('cat', { timeout: one(), argv0: module.name } satisfies Options);
  typeOf(pool.runSync('default', ['a', 2])).is<Uint8Array>();
  typeOf(pool.run('default', ['a', 2], { timeout: 1 })).is<Promise<Uint8Array>>();
  // @ts-expect-error -- the arguments are required
  pool.run('default');
  // @ts-expect-error -- so is the second
  pool.runSync('default', ['a']);
  // @ts-expect-error -- an inline function has no other name
  pool.stream('other', ['a', 2]);
  typeOf(child.next().value).is<StdoutEvent | StderrEvent | ExitEvent | undefined>();
}

export const untyped: Pool = new Pool(async (count: number) => count);
typeOf(new Pool(async () => 1).runSync('default')).is<number>();
new Pool(new URL('file:///module.js')).run('anything');
new Pool(import.meta).run('anything', [1]);
export const options: [HttpVerb, Options] = ['GET', { qs: { a: 1 }, agent: false }];

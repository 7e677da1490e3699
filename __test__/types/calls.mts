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

typeOf(makeSynchronized(length)).is<Length>();
typeOf(makeSynchronized(length, { timeout: 1 })).is<Length>();
typeOf(makeSynchronized(import.meta, length)).is<Length>();
typeOf(makeSynchronized(import.meta, { length }).length).is<Length>();
typeOf(unawait.makeInlineFunctionSynchronized(length)).is<Length>();
typeOf(unawait.makeSynchronizedFunction(import.meta, length, ['a', 'b'], { env: {} })).is<Length>();
typeOf(unawait.makeSynchronizedFunctions(import.meta, { length }).length).is<Length>();
typeOf(unawait.makeDefaultExportSynchronized<Module>('name')).is<Length>();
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

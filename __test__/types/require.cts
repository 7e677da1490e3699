import makeSynchronized, { makeInlineFunctionSynchronized } from 'unawait';
import { typeOf } from './type-of.cjs';

typeOf(makeSynchronized(async () => 1)()).is<number>();
typeOf(makeInlineFunctionSynchronized(async () => 1)()).is<number>();

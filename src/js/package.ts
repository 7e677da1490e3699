/* The entry of `dist/core.js`: the object that users import. */
// It takes the timers now, before a test can replace them.
import './base/time';
import { loadRest } from './base/parts';
import * as core from './core';

type Name = Exclude<keyof typeof import('./index'), keyof typeof core>;

/** Stands in for a function or class. A getter would not do: an ES module reads every export as it loads. */
function standIn(name: Name): Function {
  let real: Function | undefined;
  function load(): Function {
    if (real) return real;
    real = loadRest()[name];
    if (real.prototype) real.prototype.constructor = proxy;
    return real;
  }
  const proxy: Function = new Proxy({ [name]: function () {} }[name], {
    apply: (_, receiver, values) => Reflect.apply(load(), receiver, values),
    construct: (_, values, target) => Reflect.construct(load(), values, target === proxy ? load() : target),
    get: (_, key) => Reflect.get(load(), key),
    has: (_, key) => key in load(),
    set: (_, key, value, receiver) => Reflect.set(load(), key, value, receiver === proxy ? load() : receiver),
  });
  return proxy;
}

// prettier-ignore
const LOADED_AT_FIRST_USE: Name[] = [
  'createPipe', 'FileReaderSync', 'FormData', 'Mutex', 'openAsBlob', 'PipeReader', 'PipeWriter', 'Pool', 'request',
  'serveRpc', 'SharedState', 'SyncChildProcess', 'SyncMessagePort', 'SyncRpcChannel', 'SyncWebSocket',
  'TimeoutException', 'withTimeout',
];

/** The package is its own default export, as some of the packages that it replaces are. */
export const api = Object.assign(core.default, core);
Object.defineProperty(api, '__esModule', { value: true });
for (const name of LOADED_AT_FIRST_USE) Reflect.set(api, name, standIn(name));

'use strict';

const core = require('./dist/core.js').api;

// prettier-ignore
const LOADED_AT_FIRST_USE = [
  'createPipe', 'FileReaderSync', 'FormData', 'Mutex', 'openAsBlob', 'PipeReader', 'PipeWriter', 'Pool', 'request',
  'serveRpc', 'SharedState', 'SyncChildProcess', 'SyncMessagePort', 'SyncRpcChannel', 'SyncWebSocket',
  'TimeoutException', 'withTimeout',
];

/** Stands in for a function or class. A getter would not do: an ES module reads every export as it loads. */
function standIn(name) {
  let real;
  function load() {
    if (real) return real;
    real = require('./dist/index.js')[name];
    if (real.prototype) real.prototype.constructor = proxy;
    return real;
  }
  const proxy = new Proxy({ [name]: function () {} }[name], {
    apply: (_, receiver, values) => Reflect.apply(load(), receiver, values),
    construct: (_, values, target) => Reflect.construct(load(), values, target === proxy ? real : target),
    get: (_, key) => load()[key],
    has: (_, key) => key in load(),
    set: (_, key, value, receiver) => Reflect.set(load(), key, value, receiver === proxy ? real : receiver),
  });
  return proxy;
}

// The package is its own default export, as some of the packages that it replaces are.
module.exports = Object.assign(core.default, core);
module.exports.default = core.default;
Object.defineProperty(module.exports, '__esModule', { value: true });
for (const name of LOADED_AT_FIRST_USE) module.exports[name] = standIn(name);

'use strict';

const bundle = require('./dist/index.js');

// The package is its own default export, as some of the packages that it replaces are.
module.exports = Object.assign(bundle.default, bundle);
module.exports.default = bundle.default;
Object.defineProperty(module.exports, '__esModule', { value: true });

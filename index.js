'use strict';

const api = require('./dist/index.js');

// The package is its own default export, as some of the packages that it replaces are.
module.exports = Object.assign(api.default, api);
module.exports.default = api.default;
Object.defineProperty(module.exports, '__esModule', { value: true });

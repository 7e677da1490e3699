'use strict';

const { api } = require('./dist/core.js');

module.exports = api;
// Both are set already. They are spelled out for the tools that read this file without running it.
module.exports.default = api;
Object.defineProperty(module.exports, '__esModule', { value: true });

'use strict';

const api = require('./dist/index.js');

// The package is its default export, as it is for some of the packages it replaces.
module.exports = Object.defineProperty(Object.assign(api.default, api), '__esModule', { value: true });

'use strict';

// webpack runs this when it bundles binding.js. It puts the binary beside the bundle, so that no rule is needed.
const { readFileSync } = require('node:fs');
const { basename, posix } = require('node:path');
const { locate } = require('./binding.js');

module.exports = function emitBinary() {
  const name = this._compilation?.outputOptions.filename;
  const folder = typeof name === 'string' && !posix.dirname(name).includes('[') ? posix.dirname(name) : '.';
  const file = locate();
  if (file) this.emitFile(posix.join(folder, basename(file)), readFileSync(file));
  return '';
};

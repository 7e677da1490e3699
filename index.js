'use strict';

module.exports = require('./dist/core.js').api;

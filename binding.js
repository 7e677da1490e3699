'use strict';

// Finds the addon: beside this file, or else in its platform package. Each `require` is spelled out
// inside a `try`, so that a bundler takes the files that exist and passes over the rest.
// prettier-ignore
const LOADERS = {
  'linux-x64-gnu'(isLocal) {
    try { return isLocal ? require('./unawait.linux-x64-gnu.node') : require('unawait-linux-x64-gnu'); } catch (error) { return error; }
  },
  'linux-arm64-gnu'(isLocal) {
    try { return isLocal ? require('./unawait.linux-arm64-gnu.node') : require('unawait-linux-arm64-gnu'); } catch (error) { return error; }
  },
  'linux-x64-musl'(isLocal) {
    try { return isLocal ? require('./unawait.linux-x64-musl.node') : require('unawait-linux-x64-musl'); } catch (error) { return error; }
  },
  'linux-arm64-musl'(isLocal) {
    try { return isLocal ? require('./unawait.linux-arm64-musl.node') : require('unawait-linux-arm64-musl'); } catch (error) { return error; }
  },
  'darwin-x64'(isLocal) {
    try { return isLocal ? require('./unawait.darwin-x64.node') : require('unawait-darwin-x64'); } catch (error) { return error; }
  },
  'darwin-arm64'(isLocal) {
    try { return isLocal ? require('./unawait.darwin-arm64.node') : require('unawait-darwin-arm64'); } catch (error) { return error; }
  },
  'win32-x64-msvc'(isLocal) {
    try { return isLocal ? require('./unawait.win32-x64-msvc.node') : require('unawait-win32-x64-msvc'); } catch (error) { return error; }
  },
  'win32-arm64-msvc'(isLocal) {
    try { return isLocal ? require('./unawait.win32-arm64-msvc.node') : require('unawait-win32-arm64-msvc'); } catch (error) { return error; }
  },
};

/** Must equal the version in Cargo.toml and package.json. */
const VERSION = '0.1.0';

function isMusl() {
  try {
    return require('node:fs').readFileSync('/proc/self/maps', 'latin1').includes('/ld-musl-');
  } catch {
    return !process.report?.getReport().header.glibcVersionRuntime;
  }
}

function currentPlatform() {
  const abi = { linux: () => (isMusl() ? '-musl' : '-gnu'), win32: () => '-msvc' }[process.platform];
  return `${process.platform}-${process.arch}${abi?.() ?? ''}`;
}

function load() {
  const platform = currentPlatform();
  const failures = [];
  for (const isLocal of LOADERS[platform] ? [true, false] : []) {
    const addon = LOADERS[platform](isLocal);
    if (addon.VERSION === VERSION) return addon;
    failures.push(addon.message ? addon : new Error(`The binary is of version ${addon.VERSION}, not ${VERSION}.`));
  }
  // A file that is there and does not load says more than one that is not there.
  const cause = failures.find((failure) => failure.code !== 'MODULE_NOT_FOUND') ?? failures[0];
  const advice = cause
    ? `${cause.message.split('\n')[0]}\nReinstall unawait on this machine, from a tarball packed for ${platform} or from its git ` +
      `repository (which needs Rust). In a bundle, copy unawait.${platform}.node beside the output.`
    : `It runs on ${Object.keys(LOADERS).join(', ')}.`;
  const error = new Error(`unawait cannot load its native binary for ${platform}. ${advice}`, { cause });
  throw Object.assign(error, { code: 'ERR_SYNC_NO_BINARY' });
}

module.exports = { load, currentPlatform };

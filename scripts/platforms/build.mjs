// Lints and builds the addon for another platform. Zig is the C compiler and the linker.
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { attempt } from '../run.mjs';
import { at, buildEnv } from './tools.mjs';

/** What the linker wants to see of libraries that only the target has. */
function writeStubs() {
  const framework = (name) => [
    `${name}.framework/${name}.tbd`,
    `--- !tapi-tbd\ntbd-version: 4\ntargets: [ x86_64-macos, arm64-macos ]\n` +
      `install-name: /System/Library/Frameworks/${name}.framework/Versions/A/${name}\n...\n`,
  ];
  const files = [
    ['libnode.dll', ''],
    ['libnode.a', '!<arch>\n'],
    ['exports.def', 'EXPORTS\nnapi_register_module_v1\n'],
    ...['Security', 'CoreFoundation'].map(framework),
  ];
  for (const [name, text] of files) {
    mkdirSync(dirname(at('stubs', name)), { recursive: true });
    writeFileSync(at('stubs', name), text);
  }
}

function cargo(command, target, ...rest) {
  const flags = ['--locked', '--release', '-Zbuild-std=std,panic_unwind', '--target', target];
  return attempt('cargo-zigbuild', [command, ...flags, ...rest], { env: { ...buildEnv, LIBNODE_PATH: at('stubs') } });
}

export function lint({ target }) {
  writeStubs();
  return cargo('clippy', target, '--', '-D', 'warnings');
}

/** Gives the file, or `undefined` if it does not build or needs too much. */
export function build({ name, target }) {
  writeStubs();
  const [library, ...flags] = target.includes('windows')
    ? ['unawait.dll', `-Clink-arg=${at('stubs/exports.def')}`]
    : target.includes('darwin')
      ? ['libunawait.dylib', `-Lframework=${at('stubs')}`, '-Cstrip=none']
      : ['libunawait.so'];
  if (!cargo('rustc', target, '--lib', '--', ...flags)) return undefined;
  const file = at(`unawait.${name}.node`);
  copyFileSync(at('build', target.replace(/\.[\d.]+$/, ''), 'release', library), file);
  return attempt(process.execPath, ['scripts/check-binary.mjs', file]) ? file : undefined;
}

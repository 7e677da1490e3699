// Fails if a binary needs more of its system than a release may: glibc 2.17, and no Visual C++ runtime.
import { readFileSync } from 'node:fs';

for (const file of process.argv.slice(2)) {
  const text = readFileSync(file, 'latin1');
  const glibc = [...text.matchAll(/\0(GLIBC_2\.(\d+))/g)].filter(([, , minor]) => minor > 17);
  const libraries = [...text.matchAll(/\0((?:vcruntime|msvcp|libunwind)\w*\.dll)/gi)];
  for (const name of new Set([...glibc, ...libraries].map((match) => match[1]))) {
    console.error(`${file} needs ${name}.`);
    process.exitCode = 1;
  }
}

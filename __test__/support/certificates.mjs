import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { project } from './scenario.mjs';

/** Generates a CA, a certificate for 127.0.0.1 that it signs, and a self-signed one. Needs `openssl`. */
export function generateCertificates() {
  const cwd = project({});
  function make(name, ...flags) {
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-keyout', `${name}.key`];
    execFileSync(
      'openssl',
      ['req', '-x509', ...key, '-subj', `/CN=${name}`, '-days', '2', '-out', `${name}.pem`, ...flags],
      { cwd, stdio: 'pipe' },
    );
    const [cert, privateKey] = ['pem', 'key'].map((extension) =>
      readFileSync(join(cwd, `${name}.${extension}`), 'utf8'),
    );
    return { cert, key: privateKey, file: join(cwd, `${name}.pem`) };
  }
  const address = ['-addext', 'subjectAltName=IP:127.0.0.1'];
  const ca = make('ca');
  const signed = make(
    'signed',
    ...address,
    '-addext',
    'basicConstraints=CA:FALSE',
    '-CA',
    'ca.pem',
    '-CAkey',
    'ca.key',
  );
  return { ca, signed, selfSigned: make('self', ...address) };
}

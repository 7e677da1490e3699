import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fixture, project } from './scenario.mjs';

/**
 * Generates a CA, a certificate for 127.0.0.1 that it signs, a self-signed one, and one for each of `more`.
 * fixtures/certificates.mjs has their settings.
 */
export function generateCertificates(more = {}) {
  const orders = { ca: { isCa: true, names: [] }, signed: { issuer: 'ca' }, selfSigned: { isCa: true }, ...more };
  const made = JSON.parse(execFileSync(process.execPath, [fixture('certificates.mjs'), JSON.stringify(orders)]));
  const folder = project({});
  for (const [name, pair] of Object.entries(made)) writeFileSync((pair.file = join(folder, `${name}.pem`)), pair.cert);
  return made;
}

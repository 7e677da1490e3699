/* What the HTTP and WebSocket clients share. */
import { readFileSync } from 'node:fs';
import { type BytesLike, toBytes } from '../base/bytes';
import { anObject } from '../base/check';
import { type Coded, show, syncError, typeError } from '../base/errors';
import { guard, type Resettable } from '../base/interrupt';
import { type HeaderList, native } from '../base/native';
import { requirePermission } from '../base/permission';

export type Headers = Record<string, string | number | readonly string[] | undefined>;
/** PEM certificates to trust, beside the system's and those of `NODE_EXTRA_CA_CERTS`. */
export type Authorities = string | BytesLike | readonly (string | BytesLike)[];

export function parseUrl(url: string | { href?: string }, protocols: string[], base?: URL): URL {
  const text = typeof url === 'string' ? url : url?.href;
  if (typeof text !== 'string') throw typeError(`'url' should be a string or a URL, got ${show(url)}.`);
  const parsed = new URL(text, base);
  if (protocols.includes(parsed.protocol)) return parsed;
  throw typeError(
    `The protocol "${parsed.protocol.slice(0, -1)}" is not supported, cannot load "${text}"`,
    'ERR_INVALID_PROTOCOL',
  );
}

/** Names come out in lower case. Rust refuses line breaks and whatever else a header cannot hold. */
export function headerList(headers: Headers = {}): HeaderList {
  anObject(headers, 'headers');
  const entries = Symbol.iterator in headers ? [...(headers as Iterable<[string, string]>)] : Object.entries(headers);
  return entries.flatMap(([name, value]) =>
    [value ?? []].flat().map((item): [string, string] => [name.toLowerCase(), `${item}`]),
  );
}

let extraCertificates: string | undefined;

/** As Node does, this reads the variable once, and goes on without a file that cannot be read. */
function readExtraCertificates(): string {
  try {
    const { NODE_EXTRA_CA_CERTS: file } = process.env;
    return file ? readFileSync(file, 'utf8').replace(/^\ufeff/, '') : '';
  } catch (error) {
    if (/^E(MFILE|NFILE|NOMEM)$/.test((error as Coded).code)) throw error;
    return '';
  }
}

export function certificates(url: URL, ca: Authorities | undefined): string {
  if (url.protocol !== 'https:') return '';
  const added = [ca ?? []].flat().map((item) => {
    const pem = typeof item === 'string' ? item : Buffer.from(toBytes(item, 'ca')).toString();
    if (pem.includes('-----BEGIN CERTIFICATE-----')) return pem.replace(/^\ufeff/, '');
    throw typeError(
      "'ca' should be the text of PEM certificates, not a path or another format.",
      'ERR_INVALID_ARG_VALUE',
    );
  });
  return [(extraCertificates ??= readExtraCertificates()), ...added].join('\n');
}

export function timedOut(what: string, url: URL, duration: number): Error {
  const isLoopback = /^(127(\.\d+){3}|\[::1]|0\.0\.0\.0|(.*\.)?localhost)$/.test(url.hostname);
  const hint = isLoopback
    ? ' If the server runs on this thread, it cannot answer while the thread is blocked: move it to a worker or another process.'
    : '';
  return syncError('ERR_SYNC_TIMEOUT', `${what} timed out after ${duration}ms: ${url.origin}.${hint}`, {
    timeout: true,
    duration,
  });
}

/** The handles of what is being waited for, innermost last. */
const awaited: number[] = [];

function releaseFrom(depth: number): void {
  for (const handle of awaited.splice(depth)) native.release(handle);
}

const network: Resettable = { checkpoint: () => releaseFrom.bind(null, awaited.length) };

/** Runs `action` on a new handle, and then releases that, which cancels what is still under way. */
export function withHandle<T>(url: URL, open: () => number, action: (handle: number) => T): T {
  requirePermission('net', url.host);
  guard(network);
  const depth = awaited.push(open()) - 1;
  try {
    return action(awaited[depth]);
  } finally {
    releaseFrom(depth);
  }
}

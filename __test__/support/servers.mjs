import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fixture } from './scenario.mjs';

// No request of a test may go through the machine's own proxy.
for (const name of Object.keys(process.env)) if (/^(https?|no|all)_proxy$/i.test(name)) delete process.env[name];

/** Starts fixtures/server.mjs on loopback, in a process that ends with this one. Gives its URL. */
export async function startServer(tls) {
  const child = fork(fixture('server.mjs'), { execArgv: [], stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
  child.send({ tls });
  const [port] = await once(child, 'message');
  child.unref();
  child.channel.unref();
  return `${tls ? 'https' : 'http'}://127.0.0.1:${port}`;
}

import { fork, spawn } from 'node:child_process';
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

/** The same for the server that `make(require, data)` returns. Only its source text arrives there. Gives the port. */
export async function startOwnServer(make, data) {
  const source = `process.on('disconnect', process.exit).once('message', ({ data }) => {
    const server = (${make})(require, data).listen(0, '127.0.0.1', () => process.send(server.address().port));
  })`;
  const stdio = ['ignore', 'ignore', 'inherit', 'ipc'];
  const child = spawn(process.execPath, ['-e', source], { stdio, serialization: 'advanced' });
  child.send({ data });
  const [port] = await once(child, 'message');
  child.unref();
  child.channel.unref();
  return port;
}

// Talks to one child through its streams, and to another by RPC. This file is also that second child.
import { fileURLToPath } from 'node:url';
import { serveRpc, SyncChildProcess, SyncRpcChannel } from 'unawait';

if (process.argv[2] === 'serve') {
  serveRpc({ greet: async (name, { call }) => `${await call('greeting')}, ${name}!` });
} else {
  const child = new SyncChildProcess(process.execPath, ['-p', 'fs.readFileSync(0, "utf8").toUpperCase()']);
  child.stdin.end('through the streams');
  for (const { type, data } of child) process[type].write(data);

  const channel = new SyncRpcChannel(process.execPath, [fileURLToPath(import.meta.url), 'serve']);
  channel.registerCallback('greeting', () => 'Hello');
  console.log(channel.requestSync('greet', 'parent'));
  channel.close();
}

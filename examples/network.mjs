// Blocking HTTP and WebSocket calls. The server runs in a worker, because this thread will be blocked.
import { makeSynchronized, request, SyncWebSocket } from 'unawait';

const startServer = makeSynchronized(async () => {
  const server = require('node:http').createServer(({ url }, response) => response.end(`You asked for ${url}`));
  new (require('ws').WebSocketServer)({ server }).on('connection', (socket) => {
    socket.on('message', (text) => socket.send(JSON.stringify({ id: JSON.parse(text).id, result: 'pong' })));
  });
  await require('node:events').once(server.listen(0, '127.0.0.1'), 'listening');
  return `127.0.0.1:${server.address().port}`;
});
const address = startServer();

console.log(request('GET', `http://${address}/search`, { qs: { terms: ['a', 'b'] } }).getBody('utf8'));

const socket = new SyncWebSocket(`ws://${address}`, { requestIdKey: 'id', responseIdKey: 'id' });
console.log(socket.request({ jsonrpc: '2.0', method: 'ping' }).result);
socket.close();

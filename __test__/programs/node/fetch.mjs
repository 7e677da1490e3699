const { createServer } = await import('node:http');
const { once } = await import('node:events');
const { text } = await import('node:stream/consumers');
const { fetch } = (await import('data:text/javascript,export default globalThis')).default;

const server = createServer(async (request, response) => {
  const body = await text(request);
  if (request.url === '/silent') return controller.abort(new RangeError('enough'));
  response.setHeader('x-method', request.method);
  response.end(
    JSON.stringify({ url: request.url, body: body.replace(/-+formdata\S+/g, ''), mine: request.headers.mine }),
  );
});
await once(server.listen(0, '127.0.0.1'), 'listening');
const base = new URL('http://127.0.0.1:' + server.address().port);

const response = await fetch(new URL('/a?b', base), { headers: new Headers({ mine: 'yes' }) });
console.log(
  response.status,
  response.ok,
  response instanceof Response,
  response.headers.get('x-method'),
  await response.json(),
);

const form = new FormData();
form.append('file', new Blob(['content']), 'name.txt');
for (const body of [new URLSearchParams({ a: '1' }), new Blob(['blob']), Uint8Array.of(65), form])
  console.log(await (await (await fetch(base, { method: 'POST', body })).blob()).text());
for await (const chunk of (await fetch(base)).body) console.log(new TextDecoder().decode(chunk));

const controller = new AbortController();
try {
  await fetch(new URL('/silent', base), { signal: controller.signal });
} catch (error) {
  console.log(error === controller.signal.reason);
}
server.closeAllConnections();
server.close();

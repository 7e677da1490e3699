const JSZip = (await import('jszip')).default;
const zip = new JSZip();
zip
  .file('a.txt', 'alpha', { date: new Date(1e12) })
  .folder('inner')
  .file('b.bin', Uint8Array.of(1, 2, 3));
let last;
const bytes = await zip.generateAsync(
  { type: 'nodebuffer', compression: 'DEFLATE' },
  ({ percent }) => (last = percent),
);
const again = await JSZip.loadAsync(bytes);
again.forEach((path, entry) => console.log(path, entry.dir));
console.log(
  last,
  Object.keys(again.files),
  await again.file('a.txt').async('string'),
  await again.file(/bin$/)[0].async('uint8array'),
);

const sharp = (await import('sharp')).default;
const input = await sharp({ create: { width: 200, height: 100, channels: 3, background: '#c30' } })
  .jpeg()
  .toBuffer();
const png = await sharp(input).resize(64).png().toBuffer();
console.log(Buffer.isBuffer(png), png.toString('base64'));
const { data, info } = await sharp(png)
  .composite([{ input: await sharp(png).resize(8).negate().toBuffer() }])
  .raw()
  .toBuffer({ resolveWithObject: true });
console.log(data.subarray(0, 4), info, (await sharp(png).metadata()).width);
try {
  await sharp(Buffer.from('no image')).toBuffer();
} catch (error) {
  console.log(error.message);
}

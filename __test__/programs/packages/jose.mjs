const jose = await import('jose');
const { publicKey, privateKey } = await jose.generateKeyPair('ES256');
const token = await new jose.SignJWT({ role: 'admin' })
  .setProtectedHeader({ alg: 'ES256' })
  .setExpirationTime(4e9)
  .sign(privateKey);
console.log(await jose.jwtVerify(token, publicKey), publicKey.algorithm, publicKey.type);
const jwk = await jose.exportJWK(publicKey);
console.log((await jose.jwtVerify(token, async (header) => await jose.importJWK(jwk, header.alg))).payload);
const secret = new TextEncoder().encode('a'.repeat(32));
const sealed = await new jose.CompactEncrypt(Buffer.from('text'))
  .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
  .encrypt(secret);
console.log(new TextDecoder().decode((await jose.compactDecrypt(sealed, secret)).plaintext));
try {
  await jose.jwtVerify(token, publicKey, { currentDate: new Date(5e12) });
} catch (error) {
  console.log(error instanceof jose.errors.JWTExpired, error.code, error.payload);
}

// Reads Blobs with no await: one in a legacy encoding, and a slice of a file.
import { FileReaderSync, openAsBlob } from 'unawait';

const reader = new FileReaderSync();
const legacy = new Blob([Uint8Array.of(0x63, 0x61, 0x66, 0xe9)], { type: 'text/plain;charset=windows-1252' });
console.log(reader.readAsText(legacy), reader.readAsDataURL(legacy));

const license = await openAsBlob(new URL('../LICENSE', import.meta.url));
console.log(reader.readAsText(license.slice(0, 11)));

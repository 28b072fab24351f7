/** AES-128-GCM, as XML Encryption 1.1 5.2.4 and encrypted URIs (TS 33.180 9.3.4.3) use it. */
import { createCipheriv, createDecipheriv } from 'node:crypto';
import { randomHex } from '../../runtime/random.js';
import { percentDecodeText } from '../../sip/percent.js';
import { keyName, ProtectionFailure, type KeysInUse, type XmlKey } from './hop.js';

export const IV_BYTES = 12;
const TAG_BYTES = 16;

/** `sealed` is the ciphertext followed by the tag. */
export function seal(plain: string, key: XmlKey): { iv: Buffer; sealed: Buffer } {
  const iv = Buffer.from(randomHex(IV_BYTES), 'hex');
  const cipher = createCipheriv('aes-128-gcm', key.encryption, iv);
  return { iv, sealed: Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]) };
}

export function unseal(iv: Buffer, sealed: Buffer, key: XmlKey): Buffer {
  try {
    const decipher = createDecipheriv('aes-128-gcm', key.encryption, iv, { authTagLength: TAG_BYTES });
    decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(sealed.subarray(0, -TAG_BYTES)), decipher.final()]);
  } catch {
    throw new ProtectionFailure(140, 'the ciphertext does not open with the key that it names');
  }
}

export const ENCRYPTION_DOMAIN = 'mc1-encryption.3gppnetwork.org';
const ENCRYPTED_URI = /sips?:([\w+/=%;-]+)@mc1-encryption\.3gppnetwork\.org/gi;

export function encryptUri(uri: string, key: XmlKey): string {
  const { iv, sealed } = seal(uri, key);
  const parameters = `iv=${iv.toString('base64')};key-id=${keyName(key)};alg=128-aes-gcm`;
  return `sip:${sealed.toString('base64')};${parameters}@${ENCRYPTION_DOMAIN}`;
}

function decryptUserPart(user: string, keys: KeysInUse): string {
  const [ciphertext = '', ...parameters] = percentDecodeText(user).split(';');
  const value = (name: string): string | undefined =>
    parameters.find((item) => item.toLowerCase().startsWith(`${name}=`))?.slice(name.length + 1);
  if (!/^(128-aes-gcm)?$/i.test(value('alg') ?? '')) {
    throw new ProtectionFailure(140, 'an encrypted URI names an algorithm other than 128-aes-gcm');
  }
  const key = keys.take(value('key-id'), 140);
  return unseal(Buffer.from(value('iv') ?? '', 'base64'), Buffer.from(ciphertext, 'base64'), key).toString();
}

export function holdsEncryptedUri(text: string): boolean {
  return text.includes('@') && text.search(ENCRYPTED_URI) >= 0;
}

/** Replaces each encrypted URI in `text`. Base64 may be in either alphabet, unpadded or percent-encoded. */
export function decryptUris(text: string, keys: KeysInUse): string {
  if (!text.includes('@')) return text;
  return text.replace(ENCRYPTED_URI, (_, user: string) => decryptUserPart(user, keys));
}

/**
 * SRTCP with AEAD_AES_128_GCM (RFC 7714 9).
 *
 *     | RTCP header and SSRC (8) | ciphertext | tag (16) | E, index (4) | MKI |
 */
import { createCipheriv, createDecipheriv } from 'node:crypto';

export const CLEAR_OCTETS = 8;
export const TAG_OCTETS = 16;
export const INDEX_OCTETS = 4;
export const LAST_INDEX = 0x7fffffff;
const ENCRYPTED = 0x80000000;
const LABEL = { key: 3, salt: 5 };

export interface SessionKeys {
  readonly key: Buffer;
  readonly salt: Buffer;
}

/** The AES-CM function of RFC 3711 4.3, with no rederivation. The 12-octet salt is filled out with zeros. */
export function deriveSessionKeys(masterKey: Buffer, masterSalt: Buffer): SessionKeys {
  const derive = (label: number, octets: number): Buffer => {
    const counter = Buffer.concat([masterSalt], 16);
    counter.writeUInt8(counter.readUInt8(7) ^ label, 7);
    return createCipheriv('aes-128-ctr', masterKey, counter).update(Buffer.alloc(octets));
  };
  return { key: derive(LABEL.key, 16), salt: derive(LABEL.salt, 12) };
}

/** Two zero octets, the SSRC, two more, and the index, all XORed with the salt (9.1). */
function nonceOf(salt: Buffer, packet: Buffer, index: number): Buffer {
  const nonce = Buffer.from(salt);
  nonce.writeInt32BE(nonce.readInt32BE(2) ^ packet.readInt32BE(4), 2);
  nonce.writeInt32BE(nonce.readInt32BE(8) ^ index, 8);
  return nonce;
}

/** The result has no MKI. An index must never be used twice with one key and SSRC. */
export function seal({ key, salt }: SessionKeys, packet: Buffer, index: number): Buffer {
  if (!Number.isInteger(index) || index < 0 || index > LAST_INDEX)
    throw new RangeError(`${index} is no SRTCP index`);
  const header = packet.subarray(0, CLEAR_OCTETS);
  const trailer = Buffer.allocUnsafe(INDEX_OCTETS);
  trailer.writeUInt32BE(ENCRYPTED + index);
  const cipher = createCipheriv('aes-128-gcm', key, nonceOf(salt, packet, index));
  cipher.setAAD(Buffer.concat([header, trailer]));
  return Buffer.concat([
    header,
    cipher.update(packet.subarray(CLEAR_OCTETS)),
    cipher.final(),
    cipher.getAuthTag(),
    trailer,
  ]);
}

/** `sealed` has had its MKI taken off, and is long enough to hold a header, tag and index. */
export function indexOf(sealed: Buffer): number {
  return sealed.readUInt32BE(sealed.length - INDEX_OCTETS) & LAST_INDEX;
}

/** Gives the RTCP packet, or `undefined` if the tag is wrong. Without the E bit, the packet is only authenticated (9.3). */
export function unseal({ key, salt }: SessionKeys, sealed: Buffer): Buffer | undefined {
  const trailer = sealed.subarray(-INDEX_OCTETS);
  const tagAt = sealed.length - INDEX_OCTETS - TAG_OCTETS;
  const clear = sealed.subarray(0, trailer.readUInt32BE() >= ENCRYPTED ? CLEAR_OCTETS : tagAt);
  const decipher = createDecipheriv('aes-128-gcm', key, nonceOf(salt, sealed, indexOf(sealed)), {
    authTagLength: TAG_OCTETS,
  });
  decipher.setAAD(Buffer.concat([clear, trailer]));
  decipher.setAuthTag(sealed.subarray(tagAt, tagAt + TAG_OCTETS));
  try {
    return Buffer.concat([clear, decipher.update(sealed.subarray(clear.length, tagAt)), decipher.final()]);
  } catch {
    return undefined;
  }
}

/** The file that `keys.kms` names: a KMS's certificate (TS 33.180 D.3.2) and the gateway's key sets (D.3.3). */
import { z } from 'zod';
import { hexBytes } from '../../config/sections/protection.js';
import { deriveUid } from '../keys/derive.js';

const uri = z.string().min(1).max(1024);

export const kmsFileSchema = z.strictObject({
  version: z.literal(1),
  uri: uri.describe('KmsUri'),
  period: z.int().min(1).describe('UserKeyPeriod, in seconds'),
  offset: z.int().min(0).default(0).describe('UserKeyOffset, in seconds'),
  'public-encryption-key': hexBytes(257).describe('PubEncKey'),
  'public-authentication-key': hexBytes(65).describe('PubAuthKey'),
  'uid-form': z
    .enum(['raw', 'base64'])
    .default('raw')
    .describe("Whether the KMS issues keys to a UID's 32 bytes, or to their base64 text"),
  'key-sets': z
    .array(
      z.strictObject({
        uri: uri.describe('UserUri: the identity that clients encrypt their CSK to'),
        'period-number': z.int().min(0).describe('KeyPeriodNo'),
        'decrypt-key': hexBytes(257).describe('UserDecryptKey'),
      }),
    )
    .min(1),
});

export type KmsFile = z.output<typeof kmsFileSchema>;

/** What anyone may know of a KMS. */
export type KmsCertificate = Omit<KmsFile, 'key-sets'>;

/** What ECCSI and SAKKE take as the identifier of `owner`. */
export function identifierOf(owner: string, kms: KmsCertificate, periodNumber: number): Buffer {
  const uid = deriveUid(owner, kms, periodNumber);
  return kms['uid-form'] === 'raw' ? uid : Buffer.from(uid.toString('base64'));
}

import { z } from 'zod';
import { duration } from '../values.js';

export function hexBytes(least: number, most = least): z.ZodString {
  const count = least === most ? `${least * 2}` : `${least * 2} to ${most * 2}`;
  return z.string().regex(new RegExp(`^([0-9a-fA-F]{2}){${least},${most}}$`), `expected ${count} hex digits`);
}

export const keySchema = z
  .strictObject({
    id: hexBytes(4).describe('The SPK-ID or CSK-ID. The first digit is its purpose: 3 or 2'),
    key: hexBytes(16).describe('The 128-bit key'),
    rand: hexBytes(16, 255).optional().describe('The MIKEY RAND that floor control keys are derived with'),
    peer: z.string().optional().describe('For an SPK: the server that shares it'),
    user: z.string().optional().describe("For a CSK: its owner's MCPTT ID"),
    send: z.boolean().default(true).describe("Whether it may send. An owner's last such key does"),
  })
  .superRefine(({ id, peer, user }, context) => {
    const purpose = peer === undefined ? '2' : '3';
    if ((peer === undefined) === (user === undefined)) {
      context.addIssue({ code: 'custom', message: 'expected either peer, for an SPK, or user, for a CSK' });
    } else if (!id.startsWith(purpose)) {
      const message = `expected ${purpose} as the first digit of ${purpose === '2' ? 'a CSK' : 'an SPK'}-ID`;
      context.addIssue({ code: 'custom', path: ['id'], message });
    }
  });

export type KeyInput = z.input<typeof keySchema>;
export type KeyConfig = z.output<typeof keySchema>;

export const keysSection = z.strictObject({
  provisioned: z
    .array(keySchema)
    .default([])
    .describe('SPKs and CSKs. Write a key as ${NAME} to take it from the environment'),
  file: z.string().optional().describe('A file of further keys, which is read again on reload'),
  kms: z
    .string()
    .optional()
    .describe("A file of the gateway's KMS-issued keys, so that clients can upload a CSK"),
  'upload-window': duration
    .prefault('5m')
    .describe("How far an upload's timestamp may be from the gateway's clock"),
  'upload-queue': z.int().min(1).default(64).describe('Uploads that may wait to be opened. Past it: 503'),
});

export const peerProtectionSection = z.strictObject({
  required: z
    .boolean()
    .default(false)
    .describe(
      'Whether the kinds of protection below are demanded. Otherwise they are used where there is a key',
    ),
  confidentiality: z.boolean().default(true).describe('Encryption of identities and locations in XML'),
  integrity: z.boolean().default(true).describe('Signatures on XML parts'),
  floor: z.boolean().default(true).describe('SRTCP for floor control and Connect'),
  'tuple-ids': z
    .enum(['encrypted', 'clear'])
    .default('encrypted')
    .describe("Whether confidentiality covers a presence tuple's id"),
  'key-identity': z
    .string()
    .min(1)
    .optional()
    .describe(
      "The identity that XML keys are derived from an SPK with. Default: the sender's service identity",
    ),
});

export type PeerProtectionConfig = z.output<typeof peerProtectionSection>;

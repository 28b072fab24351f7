import { resolve } from 'node:path';
import { z } from 'zod';
import { hostPort, parsed } from '../values.js';

const UNIT_BYTES: Readonly<Record<string, number>> = { kb: 1e3, mb: 1e6, gb: 1e9 };

const size = parsed('a size such as 500kB, 100MB or 1GB', (text) => {
  const [, amount, unit = ''] = /^([1-9]\d{0,5}) ?([kmg]b)$/.exec(text.toLowerCase()) ?? [];
  const scale = UNIT_BYTES[unit];
  return scale === undefined ? undefined : Number(amount) * scale;
});

export const logSection = z.strictObject({
  level: z
    .enum(['debug', 'info', 'warn', 'error', 'silent'])
    .default('info')
    .describe('info logs each refusal and failure; debug adds each call and decision'),
});

export const auditSection = z.strictObject({
  file: z.string().min(1).optional().describe('Default: audit.jsonl in the state folder'),
  'max-size': size.prefault('100MB').describe('The size at which the file is rotated'),
  keep: z.int().min(1).max(1000).default(10).describe('How many rotated files are kept'),
});

export const hepSection = z.strictObject({
  address: hostPort.describe("The collector's host and UDP port. Default port: 9060"),
  'agent-id': z.int().min(0).max(0xffff_ffff).default(2001).describe('Names this gateway to the collector'),
  password: z.string().max(255).optional().describe("The collector's authentication key"),
});

export type AuditConfig = z.output<typeof auditSection>;
export type HepConfig = z.output<typeof hepSection>;

export function auditPath(config: {
  directory: string;
  audit: AuditConfig;
  state: { directory: string };
}): string {
  const { directory, audit, state } = config;
  return audit.file === undefined
    ? resolve(directory, state.directory, 'audit.jsonl')
    : resolve(directory, audit.file);
}

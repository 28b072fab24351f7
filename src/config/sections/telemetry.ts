import { z } from 'zod';

export const logSection = z.strictObject({
  level: z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info'),
});

export const auditSection = z.strictObject({
  file: z.string().optional().describe('Default: audit.jsonl in the state folder'),
});

export const hepSection = z.strictObject({});

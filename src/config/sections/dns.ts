import { z } from 'zod';
import { duration, endpoint, oneOrMore } from '../values.js';

export const dnsSection = z.strictObject({
  servers: oneOrMore(endpoint)
    .optional()
    .describe("The DNS servers to ask for peers whose address is a SIP URI. Default: the system's"),
  refresh: duration
    .refine((ms) => ms >= 1000, { error: 'expected at least 1s' })
    .prefault('60s')
    .describe('Time between look-ups of such a peer'),
});

export type DnsConfig = z.output<typeof dnsSection>;

import { z } from 'zod';
import { ipAddress, parsed } from '../values.js';

const portRange = parsed('a range of ports such as 21000-28999', (text) => {
  const [first = 0, last = 0] = /^(\d+) ?- ?(\d+)$/.exec(text)?.slice(1).map(Number) ?? [];
  return first > 0 && first <= last && last <= 65535 ? { first, last } : undefined;
});

export const mediaSection = z.strictObject({
  address: ipAddress.describe('The address that media ports are bound to'),
  advertise: ipAddress.optional().describe('The address put in SDP, where it is not the bound one'),
  ports: portRange,
});

export type MediaConfig = z.output<typeof mediaSection>;

/** The answer of /api/users. */
import { z } from 'zod';

const device = z.object({
  client: z.string().describe('Its MCPTT client ID'),
  sip: z.string().describe('Its public user identity'),
  peer: z.string(),
  userAgent: z.string().optional(),
  address: z.string().optional().describe('Where its REGISTER came from, if it registered with the gateway'),
  via: z.enum(['register', 'publish', 'policy']).describe('What authorised it'),
  since: z.number().describe('When it was last authorised'),
  expires: z.number(),
  answerMode: z.enum(['automatic', 'manual']).optional(),
  groups: z.array(z.string()).describe('Those that it is affiliated to'),
});
export const loggedOnUser = z.object({
  user: z.string(),
  aliases: z.array(z.string()).describe('The functional aliases that the user holds'),
  devices: z.array(device),
});
export type LoggedOnUser = z.output<typeof loggedOnUser>;

/** What the console is told about signing in. */
import { z } from 'zod';
import { ROLES } from '../../config/sections/http.js';

export const methods = z.object({ token: z.boolean(), oidc: z.boolean() });
export const caller = z.object({
  name: z.string(),
  role: z.enum(ROLES),
  via: z.enum(['token', 'oidc', 'local']),
});

/** `expired` also covers an answer that this browser never asked for. */
export type SignInFailure = 'unreachable' | 'expired' | 'refused' | 'no-role';

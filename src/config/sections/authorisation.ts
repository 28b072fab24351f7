import { z } from 'zod';

export const authorisationSection = z.strictObject({
  keys: z.string().optional().describe('JSON Web Key Set file that access tokens are verified against'),
});

export type AuthorisationConfig = z.output<typeof authorisationSection>;

import { z } from 'zod';

export const stateSection = z.strictObject({
  directory: z.string().default('state').describe('Folder for the embedded store and the audit log'),
});

export type StateConfig = z.output<typeof stateSection>;

import { z } from 'zod';
import { duration } from '../values.js';

export const locationSection = z.strictObject({
  'report-every': duration
    .refine((ms) => ms >= 1000, 'expected 1s or more')
    .optional()
    .describe(
      'Have each client report its position this often, once it is authorised. Default: ask for none',
    ),
  'max-age': duration
    .prefault('30s')
    .describe("How long a client's latest position is kept, and given in answer to a request. 0s keeps none"),
});

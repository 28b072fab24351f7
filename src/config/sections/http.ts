import { z } from 'zod';
import { endpoint } from '../values.js';

export const httpSection = z.strictObject({
  listen: endpoint.prefault('127.0.0.1:18080'),
  token: z
    .string()
    .optional()
    .describe('Bearer token for the API. Needed unless listen is a loopback address'),
});

export type HttpConfig = z.output<typeof httpSection>;

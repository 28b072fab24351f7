import { z } from 'zod';
import { port } from '../values.js';

export const drachtioSection = z.strictObject({
  host: z.string().default('127.0.0.1').describe("The server's control address"),
  port: port.default(9022),
  secret: z.string().min(1),
});

export type DrachtioConfig = z.output<typeof drachtioSection>;

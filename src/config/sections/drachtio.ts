import { z } from 'zod';
import { port } from '../values.js';

export const drachtioSection = z.strictObject({
  host: z.string().min(1).default('127.0.0.1').describe("The server's control address"),
  port: port.default(9022).describe("The server's control port"),
  secret: z
    .string()
    .regex(
      /^[^|\r\n]+$/,
      'expected a secret without | or a line break, which the control protocol cannot carry',
    )
    .describe("The server's shared secret"),
  'route-names': z
    .array(z.string().min(1).toLowerCase())
    .default([])
    .describe("Host names in a peer's Record-Route that the server may resolve and send to"),
});

export type DrachtioConfig = z.output<typeof drachtioSection>;

import { z } from 'zod';
import { duration, hostPort, ipAddress, listenHop, oneOrMore } from '../values.js';
import { drachtioSection } from './drachtio.js';

const tlsSection = z.strictObject({
  certificate: z.string().describe('PEM file holding our certificate chain'),
  key: z.string().describe('PEM file holding its private key'),
  ca: z.string().optional().describe("PEM file of the authorities that peers' certificates must chain to"),
  'client-certificates': z.enum(['none', 'optional', 'required']).default('none'),
});

export const interfaceSection = z
  .strictObject({
    listen: oneOrMore(listenHop).optional().describe('Addresses for the embedded engine'),
    drachtio: drachtioSection.optional().describe('Run this interface on a drachtio server'),
    advertise: ipAddress
      .optional()
      .describe('The address that peers reach us at, where it is not the bound one'),
    contact: hostPort.optional().describe('The host, with or without a port, that our Contact URIs name'),
    tls: tlsSection.optional(),
    'keep-alive': duration
      .prefault('30s')
      .describe('Idle time after which a connection is pinged; 0s for never'),
    media: z
      .strictObject({ address: ipAddress, advertise: ipAddress.optional() })
      .optional()
      .describe("This interface's own media address"),
  })
  .refine((value) => (value.listen === undefined) !== (value.drachtio === undefined), {
    error: 'expected either listen or drachtio',
  });

export type InterfaceConfig = z.output<typeof interfaceSection>;

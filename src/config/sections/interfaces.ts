import { z } from 'zod';
import { duration, hostPort, ipAddress, listenHop, oneOrMore } from '../values.js';
import { mediaAddresses } from './media.js';
import { drachtioSection } from './drachtio.js';

const tlsSection = z
  .strictObject({
    certificate: z.string().optional().describe('PEM file holding our certificate chain'),
    key: z.string().optional().describe('PEM file holding its private key'),
    ca: z.string().optional().describe("PEM file of the authorities that peers' certificates must chain to"),
    'client-certificates': z
      .enum(['none', 'optional', 'required'])
      .default('none')
      .describe('Whether a peer that connects must show a certificate'),
  })
  .refine((value) => (value.certificate === undefined) === (value.key === undefined), {
    error: 'expected certificate and key together',
  })
  .refine((value) => value['client-certificates'] === 'none' || value.ca !== undefined, {
    path: ['client-certificates'],
    error: 'expected ca as well, to check client certificates against',
  });

export const interfaceSection = z
  .strictObject({
    listen: oneOrMore(listenHop).optional().describe('Addresses for the embedded engine'),
    drachtio: drachtioSection.optional().describe('Run this interface on a drachtio server'),
    advertise: ipAddress
      .optional()
      .describe('The address that peers reach us at, where it is not the bound one'),
    contact: hostPort.optional().describe('The host, with or without a port, that our Contact URIs name'),
    tls: tlsSection.optional().describe('Certificates for the transports tls and wss'),
    'keep-alive': duration
      .prefault('30s')
      .describe('Idle time after which a connection is pinged; 0s for never'),
    media: mediaAddresses.optional().describe("This interface's own media addresses"),
  })
  .refine((value) => (value.listen === undefined) !== (value.drachtio === undefined), {
    error: 'expected either listen or drachtio',
  })
  .refine(
    ({ listen, tls }) =>
      tls?.certificate !== undefined ||
      !Array.isArray(listen) ||
      !listen.some(({ transport }) => transport === 'tls' || transport === 'wss'),
    { path: ['listen'], error: 'expected tls.certificate and tls.key, to listen on tls or wss' },
  );

export type InterfaceConfig = z.output<typeof interfaceSection>;

import { z } from 'zod';
import { authorisationSection } from './sections/authorisation.js';
import { dnsSection } from './sections/dns.js';
import { httpSection } from './sections/http.js';
import { interfaceSection } from './sections/interfaces.js';
import { limitsSection } from './sections/limits.js';
import { locationSection } from './sections/location.js';
import { mediaSection } from './sections/media.js';
import { peerSection } from './sections/peers.js';
import { keysSection } from './sections/protection.js';
import { resourcePrioritySection } from './sections/resource-priority.js';
import { stateSection } from './sections/state.js';
import { auditSection, hepSection, logSection } from './sections/telemetry.js';
import { timersSection } from './sections/timers.js';
import { sipUri } from './values.js';

export const configSchema = z
  .strictObject({
    version: z.literal(1),
    identity: sipUri.describe("This participating function's public service identity"),
    interfaces: z.record(z.string(), interfaceSection),
    media: mediaSection,
    http: httpSection.prefault({}),
    peers: z.record(z.string(), peerSection),
    dns: dnsSection.prefault({}),
    policy: z.string().describe('A policy file, or a folder of them'),
    'candidate-policy': z
      .string()
      .optional()
      .describe('A policy whose verdicts are recorded but not enforced'),
    dialects: z.string().optional().describe('A dialect file of your own, or a folder of them'),
    'resource-priority': resourcePrioritySection.prefault({}),
    authorisation: authorisationSection.prefault({}),
    keys: keysSection.prefault({}),
    location: locationSection.prefault({}),
    state: stateSection.prefault({}),
    audit: auditSection.prefault({}),
    log: logSection.prefault({}),
    hep: hepSection.optional(),
    timers: timersSection.prefault({}),
    limits: limitsSection.prefault({}),
  })
  .superRefine((config, context) => {
    for (const [name, peer] of Object.entries(config.peers)) {
      const fault = (key: string, message: string): void =>
        context.addIssue({ code: 'custom', path: ['peers', name, key], message });
      if (!Object.hasOwn(config.interfaces, peer.interface)) {
        fault('interface', `expected one of the interfaces: ${Object.keys(config.interfaces).join(', ')}`);
      }
      if (peer.role === 'access' && peer.authentication === 'asserted' && peer.address === undefined) {
        fault('authentication', 'expected an address as well: the next hop toward its users');
      }
    }
  });

/** Keys are spelt as in the file. */
export type ConfigValues = z.output<typeof configSchema>;

export interface Config extends ConfigValues {
  /** The folder of the configuration file. Every relative path in it is relative to this. */
  readonly directory: string;
}

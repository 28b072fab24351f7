/** The file that points the lab at a controlling server of the user's own. */
import { isIP } from 'node:net';
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { FileFaults, type Fault } from '../../config/faults.js';
import { didYouMean } from '../../config/nearest.js';
import { mediaSection } from '../../config/sections/media.js';
import { hexBytes } from '../../config/sections/protection.js';
import { duration, hop, ipAddress, listenHop, oneOrMore, sipUri } from '../../config/values.js';
import { readYamlFile } from '../../config/yaml-file.js';
import { loadDialects } from '../../dialect/load.js';
import type { MasterKey } from '../../mcptt/keys/derive.js';
import { describeError } from '../../runtime/errors.js';
import { canonicalUri } from '../../sip/uri.js';

const identity = sipUri.transform((uri, context) => {
  try {
    return canonicalUri(uri);
  } catch (error) {
    context.addIssue({ code: 'custom', message: `expected a SIP URI, but ${describeError(error)}` });
    return z.NEVER;
  }
});

const isPlain = ({ transport }: { transport: string }): boolean => transport === 'udp' || transport === 'tcp';
const PLAIN = { error: 'expected udp:// or tcp://' };

const user = z.strictObject({
  id: identity.describe('The MCPTT ID'),
  sip: identity.describe('The public user identity'),
});

const spk = z
  .strictObject({
    id: hexBytes(4).startsWith('3', 'expected 3 as the first digit of an SPK-ID').describe('The SPK-ID'),
    key: hexBytes(16).describe('The 128-bit key'),
    rand: hexBytes(16, 255).optional().describe('The MIKEY RAND that floor control keys are derived with'),
  })
  .transform(({ id, key, rand }): MasterKey => ({
    id: parseInt(id, 16),
    key: Buffer.from(key, 'hex'),
    rand: rand === undefined ? undefined : Buffer.from(rand, 'hex'),
  }));

export const labFileSchema = z.strictObject({
  version: z.literal(1),
  identity: identity.describe("The public service identity that the server knows the lab's gateway by"),
  listen: listenHop.refine(isPlain, PLAIN).describe("Where the lab's gateway takes SIP from the server"),
  advertise: ipAddress
    .optional()
    .describe('The address that the server reaches it at, where that is another'),
  ports: mediaSection.shape.ports.prefault('29000-29199').describe('UDP ports for media'),
  server: z.strictObject({
    address: hop.refine(isPlain, PLAIN).describe('Where the server listens'),
    sources: oneOrMore(ipAddress)
      .optional()
      .describe('The addresses that its requests come from. Default: the host of address'),
    identity: identity.describe('Its public service identity'),
    dialect: z.string().default('standard').describe('The dialect that the gateway speaks to it'),
    spk: spk.optional().describe('The key shared with it, for --protect server or both'),
  }),
  dialects: z.string().optional().describe('A dialect file of your own, or a folder of them'),
  users: z
    .strictObject({ a: user, b: user })
    .refine(({ a, b }) => a.id !== b.id && a.sip !== b.sip, {
      path: ['b'],
      error: 'expected a different user from a',
    })
    .describe('Two users whom the server knows as members of both groups'),
  groups: z.strictObject({
    prearranged: identity.describe('A prearranged group that the server controls'),
    chat: identity.describe('A chat group in which user b may make an imminent peril call'),
  }),
  patience: duration.prefault('10s').describe('How long a step waits for a message'),
});

export type LabFile = z.output<typeof labFileSchema>;

/** Throws `FileFaults`. With `needsSpk`, a file without one is at fault. */
export async function readLabFile(path: string, needsSpk: boolean): Promise<LabFile> {
  const file = await readYamlFile(path, labFileSchema, { environment: process.env });
  const { server, listen, advertise, dialects } = file.value;
  const faults: Fault[] = [];
  const blame = (at: string[], message: string): void => void faults.push(file.fault(at, message));
  if (needsSpk && !server.spk) blame(['server'], 'expected spk, since this side is to be protected');
  if (!server.sources && isIP(server.address.host) === 0) {
    blame(['server', 'address'], 'expected sources as well, since this names a host and not an IP address');
  }
  if (listen.transport !== server.address.transport)
    blame(['listen'], `expected ${server.address.transport}://, as the server has`);
  if (advertise === undefined && (listen.host === '0.0.0.0' || listen.host === '::')) {
    blame(['listen'], 'expected one address of this host, or advertise as well');
  }
  const ownDialects = dialects && resolve(dirname(path), dialects);
  const known = [...(await loadDialects(ownDialects)).keys()];
  if (!known.includes(server.dialect)) {
    blame(
      ['server', 'dialect'],
      `expected one of the dialects ${known.join(', ')}${didYouMean(server.dialect, known)}`,
    );
  }
  if (faults.length > 0) throw new FileFaults(faults);
  return { ...file.value, dialects: ownDialects };
}

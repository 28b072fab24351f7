import { z } from 'zod';
import { duration, oneOrMore, peerAddress, sipUri, subnet, uriPattern } from '../values.js';
import { peerProtectionSection } from './protection.js';

const common = {
  interface: z.string().describe('The interface that this peer is reached on'),
  sources: oneOrMore(subnet).describe('The addresses that its requests come from'),
  serves: oneOrMore(uriPattern).describe('The MCPTT IDs and group IDs that it speaks for'),
  dialect: z.string().default('standard'),
  codecs: oneOrMore(z.string().min(1))
    .prefault(['AMR-WB', 'EVS'])
    .describe('Its offers must hold one of these speech codecs; * for any'),
  'trust-trace': z.boolean().default(false).describe('Whether traceparent crosses to and from it'),
  'trace-header': z.enum(['traceparent', 'X-Traceparent']).default('traceparent'),
  probe: duration
    .optional()
    .describe(
      'Time between OPTIONS probes. Default: 10s, and for a single address only while it answers nothing else',
    ),
  failover: duration.prefault('2s').describe('Silence after which its next address is tried'),
  'behind-nat': z
    .boolean()
    .optional()
    .describe(
      'Whether its media may come from other ports than its SDP names. Default: true for role access',
    ),
  credentials: z
    .strictObject({
      username: z.string().min(1),
      password: z.string().min(1),
      realm: z.string().optional().describe('The only realm that they are given to. Default: any'),
    })
    .optional()
    .describe('What its 401 or 407 is answered with'),
  route: oneOrMore(sipUri)
    .optional()
    .describe('The Route of each request that we start toward it, such as the URI of an S-CSCF'),
  orig: z
    .boolean()
    .default(false)
    .describe("Whether those requests ask an IMS core for originating services, by Route's orig parameter"),
  'trust-domain': z
    .string()
    .min(1)
    .optional()
    .describe('Peers with the same name here share charging identifiers. P-Served-User counts only with one'),
  protection: peerProtectionSection.prefault({}),
};

const accessPeer = z.strictObject({
  role: z.literal('access'),
  ...common,
  address: oneOrMore(peerAddress)
    .optional()
    .describe('The next hop toward its users. Not needed with digest'),
  authentication: z.enum(['asserted', 'digest']).describe("How a request's sender is known"),
  'reg-event': z
    .boolean()
    .default(true)
    .describe('Whether each registration that this IMS core reports is followed through its reg event'),
  clients: z
    .array(z.strictObject({ 'user-agent': z.string().min(1), dialect: z.string() }))
    .default([])
    .describe('Dialects by User-Agent. The first pattern that matches wins; * stands for any text'),
});

const system = z
  .enum(['own', 'partner'])
  .describe("Whose server it is. Its refused requests get warning 179 if the agency's own, else 180");

const server = {
  ...common,
  address: oneOrMore(peerAddress).describe('Where it listens, in order of preference'),
  identity: sipUri.describe('Its public service identity'),
  'data-identity': sipUri.optional().describe('Its public service identity for MCData, if another'),
  mode: z
    .enum(['enforce', 'watch'])
    .default('enforce')
    .describe("With watch, the policy's refusals are recorded and not enforced"),
};

const controlling = {
  'private-calls': z
    .boolean()
    .default(false)
    .describe('Whether it controls private calls to users whom no controlling peer serves'),
  'private-call-identity': sipUri
    .optional()
    .describe('Its public service identity for private calls, if another'),
};

const controllingPeer = z.strictObject({
  role: z.literal('controlling'),
  ...server,
  ...controlling,
  system: system.default('partner'),
});

const participatingPeer = z.strictObject({
  role: z.literal('participating'),
  ...server,
  system: system.default('own'),
});

/** One server that is both a participating and a controlling function. */
const twoRolePeer = z.strictObject({
  role: z.literal('both'),
  ...server,
  ...controlling,
  'participating-identity': sipUri
    .optional()
    .describe('Its public service identity as a participating function, if another'),
  system,
});

export const peerSection = z.discriminatedUnion('role', [
  accessPeer,
  controllingPeer,
  participatingPeer,
  twoRolePeer,
]);

export type AccessPeerConfig = z.output<typeof accessPeer>;
export type ControllingPeerConfig = z.output<typeof controllingPeer>;
export type ParticipatingPeerConfig = z.output<typeof participatingPeer>;
/** A peer as the file gives it. */
export type PeerConfig = z.output<typeof peerSection>;
/** A peer in one of its roles. */
export type RoleConfig = AccessPeerConfig | ControllingPeerConfig | ParticipatingPeerConfig;

export function rolesOf(peer: PeerConfig): RoleConfig[] {
  if (peer.role !== 'both') return [peer];
  const identity = peer['participating-identity'] ?? peer.identity;
  return [
    { ...peer, role: 'controlling' },
    { ...peer, role: 'participating', identity },
  ];
}

/** The peers that a rule's `peer` can name. */
export function serverNames(peers: Readonly<Record<string, PeerConfig>>): string[] {
  return Object.entries(peers).flatMap(([name, { role }]) => (role === 'access' ? [] : name));
}

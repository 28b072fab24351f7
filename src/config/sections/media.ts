import { z } from 'zod';
import { PORTS_FOR_A_LEG } from '../media-ports.js';
import { ipAddress, oneOrMore, parsed, subnet } from '../values.js';

const portRange = parsed(`a range of at least ${PORTS_FOR_A_LEG} ports, such as 21000-28999`, (text) => {
  const [first = 0, last = 0] = /^(\d+) ?- ?(\d+)$/.exec(text)?.slice(1).map(Number) ?? [];
  return first > 0 && last - first + 1 >= PORTS_FOR_A_LEG && last <= 65535 ? { first, last } : undefined;
});

const share = parsed("this node's number and the number of nodes (up to 64), such as 2/4", (text) => {
  const [node = 0, of = 0] = /^(\d+) ?\/ ?(\d+)$/.exec(text)?.slice(1).map(Number) ?? [];
  return node > 0 && node <= of && of <= 64 ? { node, of } : undefined;
});

const dscp = z.int().min(0).max(63).default(46);

const oneAddress = z.strictObject({
  address: ipAddress.describe('The address that media ports are bound to'),
  advertise: ipAddress.optional().describe('The address put in SDP, where it is not the bound one'),
});

/** The addresses of the whole gateway's media, or of one interface's. */
export const mediaAddresses = oneAddress
  .extend({
    'more-addresses': z
      .array(oneAddress)
      .optional()
      .describe('Further addresses of the same family, each with the whole range of ports'),
  })
  .refine(
    ({ address, 'more-addresses': more = [] }) =>
      more.every((other) => other.address.includes(':') === address.includes(':')),
    { path: ['more-addresses'], error: 'expected addresses of the same family as address' },
  );

export const mediaSection = mediaAddresses.safeExtend({
  ports: portRange.describe('UDP ports for media. Each leg takes three'),
  thread: z
    .boolean()
    .default(true)
    .describe('Whether speech and floor control each have a thread, so that nothing else delays them'),
  'speech-threads': z
    .int()
    .min(1)
    .max(32)
    .optional()
    .describe('How many threads share speech, on Linux. Default: the number of cores less two, from 1 to 4'),
  'portable-sockets': z
    .boolean()
    .default(false)
    .describe("Whether speech uses node:dgram on Linux too, in place of the system's own calls"),
  kernel: z
    .boolean()
    .default(false)
    .describe('Whether nftables forwards established speech. It needs Linux and CAP_NET_ADMIN'),
  latching: z.boolean().default(true).describe("Whether media goes to where a party's own packets come from"),
  'latch-from': oneOrMore(subnet)
    .default([])
    .describe("Addresses that media may come from, besides a party's SDP and signalling addresses"),
  dscp: z
    .strictObject({ speech: dscp, floor: dscp })
    .prefault({})
    .describe('DiffServ code points. 46 is expedited forwarding; 0 leaves packets unmarked'),
  hold: z
    .strictObject({
      floor: z.int().min(1).max(1000).default(32),
      speech: z.int().min(0).max(1000).default(100),
    })
    .prefault({})
    .describe('How many packets wait for a party that is not ready. The oldest are dropped'),
  'srtcp-share': share
    .prefault('1/1')
    .describe("This node's part of the SRTCP index space. Nodes that share a key must each have their own"),
});

export type MediaAddresses = z.output<typeof mediaAddresses>;
export type MediaConfig = z.output<typeof mediaSection>;

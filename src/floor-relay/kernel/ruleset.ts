/** The gateway's own nftables table, written and loaded through the `nft` program. Its entries go by netlink. */
import { execFile } from 'node:child_process';
import type { MediaConfig } from '../../config/sections/media.js';

/** After the host's own filter rules, so that the kernel relays only what a socket would have been given. */
const PRIORITY = 200;
const NFT_TIMEOUT_MS = 20_000;

/** The same after a restart, and different for each gateway on a host. */
export function tableName({ address, ports }: MediaConfig): string {
  return `mcptt-gateway-${address.replace(/[^\w.]/g, '_')}-${ports.first}`;
}

/**
 * Loading it again replaces the rules and keeps the entries. `streams` holds each source with the port that it sends
 * to. That port gives the port that the packet leaves from, and that one gives its destination. A copy is then sent
 * as the host's own packet, which needs no IP forwarding and leaves nothing in connection tracking.
 */
export function rulesetText(media: MediaConfig, family: 4 | 6): string {
  const [ip, hops] = family === 4 ? ['ip', 'ttl'] : ['ip6', 'hoplimit'];
  const table = `${ip} ${tableName(media)}`;
  const endpoint = `ipv${family}_addr . inet_service`;
  const [source, destination] = [`${ip} saddr . udp sport`, `${ip} daddr . udp dport`];
  // Version 2 with a whole header, and none of RTCP's packet types. So RTCP and ICE checks still reach the process.
  const isRtp = 'udp length >= 20 @th,64,2 2 @th,72,3 != 6';
  const rewrite = [
    `${ip} saddr set ${destination} map @from-address`,
    `udp sport set ${destination} map @from-port`,
    `${ip} daddr set ${source} map @to-address`,
    `udp dport set ${source} map @to-port`,
    `${ip} dscp set ${media.dscp.speech}`,
    `${ip} ${hops} set 64`,
  ];
  return `table ${table} {
  set streams { type ${endpoint} . ${endpoint}; flags timeout; counter; }
  map from-address { type ${endpoint} : ipv${family}_addr; flags timeout; }
  map from-port { type ${endpoint} : inet_service; flags timeout; }
  map to-address { type ${endpoint} : ipv${family}_addr; flags timeout; }
  map to-port { type ${endpoint} : inet_service; flags timeout; }
  chain speech { type filter hook input priority ${PRIORITY}; }
  chain relay { }
}
flush chain ${table} speech
flush chain ${table} relay
add rule ${table} speech ${isRtp} ${source} . ${destination} @streams goto relay
add rule ${table} relay ${rewrite.join(' ')} dup to ${ip} daddr
add rule ${table} relay drop
`;
}

export function deletionText(media: MediaConfig, family: 4 | 6): string {
  return `delete table ${family === 4 ? 'ip' : 'ip6'} ${tableName(media)}\n`;
}

/** Rejects with an error that says what the host lacks. */
export function runNft(commands: string): Promise<void> {
  const env = { ...process.env, PATH: `${process.env.PATH ?? ''}:/usr/sbin:/sbin` };
  return new Promise((resolve, reject) => {
    execFile('nft', [commands], { env, timeout: NFT_TIMEOUT_MS }, (error, _output, complaint) => {
      if (error === null) {
        resolve();
        return;
      }
      const [firstLine = ''] = complaint.trim().split('\n');
      if (error.code === 'ENOENT') reject(new Error('the program nft is not installed (package nftables)'));
      else if (/not permitted/.test(complaint)) reject(new Error('the process lacks CAP_NET_ADMIN'));
      else reject(new Error(`nft refused the table; the kernel needs nf_tables and nft_dup (${firstLine})`));
    });
  });
}

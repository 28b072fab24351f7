/** A DNS server on loopback, which answers from a list of records that the test may change. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import dnsPacket from 'dns-packet';
import type { Test } from 'tap';

export interface DnsRecord {
  type: 'A' | 'AAAA' | 'SRV' | 'NAPTR';
  name: string;
  data: unknown;
}

const [SERVFAIL, NXDOMAIN] = [2, 3];

export const a = (name: string, data = '127.0.0.1'): DnsRecord => ({ type: 'A', name, data });

export const srv = (name: string, target: string, port: number, priority = 0, weight = 0): DnsRecord => ({
  type: 'SRV',
  name,
  data: { target, port, priority, weight },
});

export const naptr = (name: string, services: string, replacement: string, order = 10): DnsRecord => ({
  type: 'NAPTR',
  name,
  data: { order, preference: 0, flags: 's', services, regexp: '', replacement },
});

export async function startDns(t: Test, records: DnsRecord[]) {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  t.teardown(() => void socket.close());
  const { port } = socket.address();
  const server = { records, failing: false, asked: [] as string[], port, address: `127.0.0.1:${port}` };
  socket.on('message', (bytes, from) => {
    const { id, questions } = dnsPacket.decode(bytes);
    const [{ name, type }] = questions;
    server.asked.push(`${type} ${name}`);
    const named = server.records.filter((record) => record.name === name.toLowerCase());
    const answers = server.failing ? [] : named.filter((record) => record.type === type);
    const code = server.failing ? SERVFAIL : named.length === 0 ? NXDOMAIN : 0;
    const flags = dnsPacket.AUTHORITATIVE_ANSWER | dnsPacket.RECURSION_AVAILABLE | code;
    socket.send(
      dnsPacket.encode({ type: 'response', id, flags, questions, answers }),
      from.port,
      from.address,
    );
  });
  return server;
}

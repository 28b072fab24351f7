/** Whether this host has the gateway's addresses, which keepalived or the like moves from host to host. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { BlockList, createServer, isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/schema.js';
import { formatHop } from '../runtime/address.js';
import { describeError, UsageError } from '../runtime/errors.js';

/** Addresses come and go in real time, so this does not use the clock. */
const POLL_MS = 100;

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4');

/** Those of the addresses for SIP and media that no interface which is up has. */
export function missingAddresses({ interfaces, media }: Config): string[] {
  const present = new BlockList();
  for (const wildcard of ['0.0.0.0', '::']) present.addAddress(wildcard, familyOf(wildcard));
  present.addSubnet('127.0.0.0', 8);
  for (const { address } of Object.values(networkInterfaces()).flatMap((each) => each ?? [])) {
    present.addAddress(address, familyOf(address));
  }
  const needed = Object.values(interfaces).flatMap((section) => [
    ...(section.listen ?? []).map(({ host }) => host),
    (section.media ?? media).address,
  ]);
  return [...new Set(needed)].filter((address) => !present.check(address, familyOf(address)));
}

/** Settles once `isSo` holds, or `signal` is aborted. */
export async function waitUntil(isSo: () => boolean, signal?: AbortSignal): Promise<void> {
  while (!signal?.aborted && !isSo()) await sleep(POLL_MS);
}

/** Throws a `UsageError` unless each SIP port could be bound. A process that cannot serve calls must not take them. */
export async function checkPortsAreFree({ interfaces }: Config): Promise<void> {
  for (const hop of Object.values(interfaces).flatMap(({ listen = [] }) => listen)) {
    const { transport, host, port } = hop;
    const socket =
      transport === 'udp'
        ? createSocket(isIPv6(host) ? 'udp6' : 'udp4').bind(port, host)
        : createServer().listen(port, host);
    try {
      await once(socket, 'listening');
    } catch (error) {
      throw new UsageError(`cannot listen on ${formatHop(hop)}: ${describeError(error)}`);
    } finally {
      await new Promise<unknown>((resolve) => socket.close(resolve as () => void));
    }
  }
}

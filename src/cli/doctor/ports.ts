/** Whether each address that the gateway would listen on can be bound. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { get as httpGet } from 'node:http';
import { get as httpsGet } from 'node:https';
import { createServer, isIPv6 } from 'node:net';
import type { Config } from '../../config/schema.js';
import { formatHop, type Hop } from '../../runtime/address.js';
import { describeError } from '../../runtime/errors.js';
import { listeners } from '../check/address-slips.js';
import { isWildcard } from '../check/slip.js';
import { PATIENCE_MS, result, type Result } from './result.js';

const MEDIA_PORTS_TRIED = 64;

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'is in use by another program',
  EADDRNOTAVAIL: 'is not an address of this host',
  EACCES: 'may not be bound by this user',
};

/** Gives the error's code, or nothing if it could be bound. */
async function tryBinding({ transport, host, port }: Hop): Promise<string | undefined> {
  const socket =
    transport === 'udp'
      ? createSocket({ type: isIPv6(host) ? 'udp6' : 'udp4', ipv6Only: isIPv6(host) }).bind(port, host)
      : createServer().listen({ host, port, ipv6Only: isIPv6(host) });
  try {
    await once(socket, 'listening');
    return undefined;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code ?? describeError(error);
  } finally {
    await new Promise((closed) => socket.close(() => closed(undefined)));
  }
}

/** Whether a gateway answers on this configuration's own HTTP address. It is asked only if that address is taken. */
async function isRunning({ http: { listen, tls } }: Config): Promise<boolean> {
  const { address, port } = listen;
  if ((await tryBinding({ transport: 'tcp', host: address, port })) !== 'EADDRINUSE') return false;
  const host = isWildcard(address) ? (isIPv6(address) ? '::1' : '127.0.0.1') : address;
  // Nothing is sent or believed but that it answers, so its certificate need not name this address.
  const options = { host, port, path: '/healthz', agent: false, rejectUnauthorized: false };
  return new Promise((resolve) => {
    (tls ? httpsGet : httpGet)({ ...options, signal: AbortSignal.timeout(PATIENCE_MS) }, (response) => {
      resolve(response.statusCode === 200);
      response.destroy();
    }).on('error', () => resolve(false));
  });
}

async function mediaPorts({ media }: Config, host: string, running: boolean): Promise<Result> {
  const { first, last } = media.ports;
  const subject = `media ports ${first}-${last} on ${host}`;
  // A port that is held even for a moment might be the one that a running gateway wants for a call.
  const step = Math.ceil((last - first + 1) / MEDIA_PORTS_TRIED);
  const tried = running
    ? [0]
    : Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, at) => first + at * step);
  let taken = 0;
  for (const port of tried) {
    const code = await tryBinding({ transport: 'udp', host, port });
    if (code === 'EADDRINUSE') taken++;
    else if (code !== undefined) return result('fail', subject, CAUSES[code] ?? code);
  }
  if (running)
    return result('ok', subject, "the address is this host's; the ports are left to the running gateway");
  if (taken === 0) return result('ok', subject, `${tried.length} were tried, and are free`);
  return result(
    taken === tried.length ? 'fail' : 'warn',
    subject,
    `${taken} of the ${tried.length} tried are in use`,
  );
}

export async function ports(config: Config): Promise<Result[]> {
  const running = await isRunning(config);
  const results = [];
  for (const { hop, path } of listeners(config)) {
    const subject = `${path.slice(0, -1).join('.')} ${formatHop(hop)}`;
    const code = await tryBinding(hop);
    if (code === undefined) results.push(result('ok', subject, 'is free'));
    else if (code === 'EADDRINUSE' && running)
      results.push(result('ok', subject, 'is in use, and a gateway is running'));
    else results.push(result('fail', subject, CAUSES[code] ?? code));
  }
  const sections = [config.media, ...Object.values(config.interfaces).flatMap(({ media }) => media ?? [])];
  const hosts = sections
    .flatMap((media) => [media, ...(media['more-addresses'] ?? [])])
    .map(({ address }) => address);
  for (const host of new Set(hosts)) results.push(await mediaPorts(config, host, running));
  return results;
}

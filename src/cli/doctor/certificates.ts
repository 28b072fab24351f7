/** Whether certificates are trusted, and how long they have left. */
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { connect } from 'node:tls';
import type { Config } from '../../config/schema.js';
import type { Credentials } from '../../config/tls-credentials.js';
import type { Hop } from '../../runtime/address.js';
import { systemClock } from '../../runtime/clock.js';
import { PATIENCE_MS, result, type Result } from './result.js';

const DAY_MS = 86_400_000;
const NOTICE_DAYS = 30;

function lifeOf(subject: string, { validFrom, validTo }: X509Certificate): Result {
  const [from, to, now] = [new Date(validFrom), new Date(validTo), systemClock.now()];
  const day = (date: Date): string => date.toISOString().slice(0, 10);
  if (now < from.getTime())
    return result('fail', subject, `is not valid before ${day(from)}; check this host's clock`);
  if (now > to.getTime()) return result('fail', subject, `expired on ${day(to)}`);
  const days = Math.floor((to.getTime() - now) / DAY_MS);
  return result(days < NOTICE_DAYS ? 'warn' : 'ok', subject, `expires on ${day(to)}, in ${days} days`);
}

/** The files have been read once already, by the check of the configuration. */
export function ownCertificates({ interfaces, http, state, directory }: Config): Promise<Result[]> {
  const files = [
    ...Object.entries(interfaces).map(([name, { tls, drachtio }]) => [
      `interfaces.${name}`,
      drachtio ? undefined : tls?.certificate,
    ]),
    ['http', http.tls?.certificate],
    ['state.redis', state.redis?.certificate],
  ];
  const named = files.flatMap(([place = '', file]) => (file === undefined ? [] : { place, file }));
  return Promise.all(
    named.map(async ({ place, file }) =>
      lifeOf(`certificate of ${place}`, new X509Certificate(await readFile(resolve(directory, file)))),
    ),
  );
}

/** Gives nothing if there was no handshake: the attempt to send it OPTIONS says why. */
export async function peerCertificate(
  subject: string,
  { host, port, serverName }: Hop,
  localAddress: string | undefined,
  credentials: Credentials | undefined,
): Promise<Result[]> {
  const servername = serverName ?? (isIP(host) === 0 ? host : undefined);
  // An untrusted certificate is let through only to be described. Nothing is sent on this connection.
  const options = { host, port, servername, localAddress, rejectUnauthorized: false };
  const socket = connect({ ...options, secureContext: credentials?.secureContext }).on(
    'error',
    () => undefined,
  );
  try {
    await once(socket, 'secureConnect', { signal: AbortSignal.timeout(PATIENCE_MS) });
    const certificate = socket.getPeerX509Certificate();
    if (!certificate) return [result('fail', subject, 'it showed none')];
    const life = lifeOf(subject, certificate);
    if (socket.authorized || life.level === 'fail') return [life];
    const code = String(socket.authorizationError);
    const message =
      code === 'ERR_TLS_CERT_ALTNAME_INVALID'
        ? `is for ${certificate.subjectAltName ?? certificate.subject}, not for ${servername ?? host}`
        : `is not trusted (${code}); its issuer, ${certificate.issuer.replaceAll('\n', ', ')}, must be in the interface's tls.ca`;
    return [result('fail', subject, message)];
  } catch {
    return [];
  } finally {
    socket.destroy();
  }
}

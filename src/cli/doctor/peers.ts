/** Sends OPTIONS to each configured address of each peer, from its interface's own IP address. */
import { once } from 'node:events';
import { connect, isIP } from 'node:net';
import type { Config } from '../../config/schema.js';
import type { DrachtioConfig } from '../../config/sections/drachtio.js';
import type { InterfaceConfig } from '../../config/sections/interfaces.js';
import type { PeerConfig } from '../../config/sections/peers.js';
import { loadCredentials } from '../../config/tls-credentials.js';
import { formatHop, formatHostPort, type Hop, type PeerAddress } from '../../runtime/address.js';
import { systemClock } from '../../runtime/clock.js';
import { describeError } from '../../runtime/errors.js';
import { locate } from '../../sip/addresses/locate.js';
import { openNameService } from '../../sip/addresses/name-service.js';
import { EmbeddedEngine } from '../../sip/embedded/engine.js';
import { withTransportFailure } from '../../sip/engine-support.js';
import type { IncomingRequest, SipEngine } from '../../sip/engine.js';
import type { SipResponse } from '../../sip/message.js';
import { isAmong } from '../check/slip.js';
import { peerCertificate } from './certificates.js';
import { PATIENCE_MS, result, type Result } from './result.js';

function verdictOn(subject: string, answer: SipResponse, ms: number): Result {
  const { local, status, reason } = withTransportFailure(answer);
  if (local === 'timeout') {
    const causes = 'it is down, a firewall is in the way, or it ignores OPTIONS or other ports than ours';
    return result('fail', subject, `no answer to OPTIONS in ${PATIENCE_MS / 1000} s: ${causes}`);
  }
  if (local) return result('fail', subject, `cannot be reached: ${/\((.*)\)$/.exec(reason)?.[1] ?? reason}`);
  const said = `answered OPTIONS with ${status} ${reason} in ${Math.round(ms)} ms`;
  if (status === 503) return result('fail', subject, `${said}, so it takes no calls`);
  return status === 403
    ? result('warn', subject, `${said}; it may not know this gateway`)
    : result('ok', subject, said);
}

/** Tries the peers of one interface. It listens on spare ports, since a running gateway holds the configured ones. */
class Prober {
  readonly engine: SipEngine;
  readonly #config: Config;
  readonly #section: InterfaceConfig;

  constructor(config: Config, section: InterfaceConfig) {
    const listen = section.listen?.map((hop) => ({ ...hop, port: 0 }));
    const { directory, timers, limits } = config;
    this.engine = new EmbeddedEngine({
      config: { ...section, listen },
      directory,
      timers,
      limits,
      clock: systemClock,
    });
    this.#config = config;
    this.#section = section;
  }

  start(): Promise<void> {
    const refuse = (request: IncomingRequest): void => request.respond(503);
    const ignore = (): void => undefined;
    return this.engine.start({
      isPeer: () => true,
      onInvite: refuse,
      onSubscribe: refuse,
      onRequest: refuse,
      onStateChange: ignore,
      onTraffic: ignore,
      onDrop: ignore,
      onError: ignore,
    });
  }

  async tryAddress(name: string, peer: PeerConfig, address: PeerAddress): Promise<Result[]> {
    if (!address.lookup) return this.#tryHop(name, peer, address);
    const subject = `peer ${name}, domain ${address.host}`;
    const own = this.engine.addresses;
    const families = [...new Set(own.map(({ host }) => (isIP(host) === 6 ? 6 : 4)))];
    const names = openNameService(this.#config.dns);
    try {
      const located = await locate(address, names, {
        transports: own.map(({ transport }) => transport),
        families,
      });
      if (located.length === 0)
        return [result('fail', subject, 'DNS has no server for it that this interface can reach')];
      const strangers = located.filter(({ hop }) => !isAmong(hop.host, peer.sources));
      return [
        ...strangers.map(({ hop }) =>
          result('warn', subject, `DNS gives ${hop.host}, which is outside the peer's sources`),
        ),
        ...(await Promise.all(located.map(({ hop }) => this.#tryHop(name, peer, hop)))).flat(),
      ];
    } catch (error) {
      return [result('fail', subject, `DNS did not answer: ${describeError(error)}`)];
    } finally {
      names.close();
    }
  }

  async #tryHop(name: string, peer: PeerConfig, hop: Hop): Promise<Result[]> {
    const subject = `peer ${name} at ${formatHop(hop)}`;
    const { identity: from, directory } = this.#config;
    const to = peer.role === 'access' ? from : peer.identity;
    const started = systemClock.elapsed();
    const response = await this.engine.request('OPTIONS', { uri: to, from, to, hop, silenceMs: PATIENCE_MS });
    const verdict = verdictOn(subject, response, systemClock.elapsed() - started);
    if (hop.transport !== 'tls' && hop.transport !== 'wss') return [verdict];
    const { tls } = this.#section;
    const local = this.engine.addresses.find(({ host }) => isIP(host) === (isIP(hop.host) || isIP(host)));
    const credentials = tls && (await loadCredentials(tls, directory));
    return [verdict, ...(await peerCertificate(`certificate of ${subject}`, hop, local?.host, credentials))];
  }
}

/** A second application on a drachtio server would be given a share of its calls, so the doctor does not sign in. */
async function tryDrachtio(name: string, { host, port }: DrachtioConfig): Promise<Result> {
  const subject = `interfaces.${name}, drachtio at ${formatHostPort(host, port)}`;
  const socket = connect(port, host);
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(PATIENCE_MS) });
    return result(
      'warn',
      subject,
      'accepts connections, but its peers were not tried; GET /api/peers shows their state',
    );
  } catch (error) {
    return result('fail', subject, `cannot be reached: ${describeError(error)}`);
  } finally {
    socket.destroy();
  }
}

async function tryInterface(config: Config, name: string, section: InterfaceConfig): Promise<Result[]> {
  if (section.drachtio) return [await tryDrachtio(name, section.drachtio)];
  const prober = new Prober(config, section);
  try {
    await prober.start();
    const trials = Object.entries(config.peers).flatMap(([peerName, peer]) =>
      peer.interface === name
        ? (peer.address ?? []).map((address) => prober.tryAddress(peerName, peer, address))
        : [],
    );
    return (await Promise.all(trials)).flat();
  } catch (error) {
    return [result('fail', `interfaces.${name}`, `its peers could not be tried: ${describeError(error)}`)];
  } finally {
    await prober.engine.close();
  }
}

export async function peers(config: Config): Promise<Result[]> {
  const trials = Object.entries(config.interfaces).map(([name, section]) =>
    tryInterface(config, name, section),
  );
  return (await Promise.all(trials)).flat();
}

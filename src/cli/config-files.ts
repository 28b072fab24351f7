/** Reads the files that a configuration names. */
import { resolve } from 'node:path';
import { readCertificate } from '../admin/certificate.js';
import { configFault } from '../config/load.js';
import { didYouMean } from '../config/nearest.js';
import type { Config } from '../config/schema.js';
import { serverNames } from '../config/sections/peers.js';
import { loadCredentials } from '../config/tls-credentials.js';
import type { Dialect } from '../dialect/dialect.js';
import { loadDialects } from '../dialect/load.js';
import { Keyring } from '../mcptt/keys/keyring.js';
import { openPolicy } from '../policy/source.js';
import { openAccounts } from '../proxy/identity/authenticator.js';
import { TokenVerifier } from '../proxy/identity/token.js';
import { systemClock, type Clock } from '../runtime/clock.js';
import { loadRedisTls } from '../store/redis/tls.js';
import type { Emit } from '../telemetry/events.js';

function pathIn({ directory }: Config, file: string | undefined): string | undefined {
  return file && resolve(directory, file);
}

export function policyOf(config: Config, clock: Clock, emit: Emit): ReturnType<typeof openPolicy> {
  const path = resolve(config.directory, config.policy);
  const peers = (): string[] => serverNames(config.peers);
  return openPolicy({ path, candidatePath: pathIn(config, config['candidate-policy']), peers, clock, emit });
}

/** The dialects, once every name that the configuration uses is known to be among them. */
export async function dialectsOf(config: Config): Promise<ReadonlyMap<string, Dialect>> {
  const dialects = await loadDialects(pathIn(config, config.dialects));
  const known = [...dialects.keys()];
  const check = (path: (string | number)[], name: string): void => {
    if (dialects.has(name)) return;
    throw configFault(
      config,
      path,
      `expected one of the dialects ${known.join(', ')}${didYouMean(name, known)}`,
    );
  };
  for (const [name, peer] of Object.entries(config.peers)) {
    check(['peers', name, 'dialect'], peer.dialect);
    if (peer.role !== 'access') continue;
    peer.clients.forEach((client, index) =>
      check(['peers', name, 'clients', index, 'dialect'], client.dialect),
    );
  }
  return dialects;
}

/** Reads the files that a configuration names, as a start would. Gives the policy's revision. */
export async function checkConfig(config: Config): Promise<string> {
  await dialectsOf(config);
  await (await Keyring.open(config, { clock: systemClock })).close();
  const quietly = { clock: systemClock, emit: (): void => undefined };
  await TokenVerifier.open(config.authorisation, config.directory, quietly);
  await openAccounts(config, quietly);
  for (const { tls, drachtio } of Object.values(config.interfaces)) {
    if (tls && !drachtio) await loadCredentials(tls, config.directory);
  }
  await readCertificate(config);
  if (config.state.redis) await loadRedisTls(config.state.redis, config.directory);
  const policy = await policyOf(config, quietly.clock, quietly.emit);
  policy.close();
  return policy.current.revision;
}

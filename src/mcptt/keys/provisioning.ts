/** Turns keys as an operator writes them into keys that are held. */
import { resolve } from 'node:path';
import { z } from 'zod';
import { FileFaults } from '../../config/faults.js';
import { configFault } from '../../config/load.js';
import type { Config } from '../../config/schema.js';
import { keySchema, type KeyConfig } from '../../config/sections/protection.js';
import { readYamlFile } from '../../config/yaml-file.js';
import { describeError } from '../../runtime/errors.js';
import { canonicalUri } from '../../sip/uri.js';
import { HeldKey, type KeySource } from './key-table.js';

const keyFileSchema = z.strictObject({ version: z.literal(1), keys: z.array(keySchema) });

/** Makes the error for a fault in one field of a key. */
type Blame = (field: keyof KeyConfig, message: string) => Error;

export function provision(given: KeyConfig, source: KeySource, config: Config, blame: Blame): HeldKey {
  const { peer, send } = given;
  if (peer !== undefined && (config.peers[peer]?.role ?? 'access') === 'access') {
    throw blame('peer', 'expected the name of a controlling or participating peer');
  }
  let user: string | undefined;
  try {
    user = given.user === undefined ? undefined : canonicalUri(given.user);
  } catch (error) {
    throw blame('user', `expected an MCPTT ID, but ${describeError(error)}`);
  }
  const rand = given.rand === undefined ? undefined : Buffer.from(given.rand, 'hex');
  const master = { id: parseInt(given.id, 16), key: Buffer.from(given.key, 'hex'), rand };
  return new HeldKey(master, { peer, user, source, send });
}

function provisionAll(
  list: readonly KeyConfig[],
  source: KeySource,
  config: Config,
  blameAt: (index: number) => Blame,
  earlier: readonly KeyConfig[] = [],
): HeldKey[] {
  const ids = new Set(earlier.map(({ id }) => id.toLowerCase()));
  return list.map((given, index) => {
    if (ids.has(given.id.toLowerCase())) throw blameAt(index)('id', 'another key has this id');
    ids.add(given.id.toLowerCase());
    return provision(given, source, config, blameAt(index));
  });
}

export function configuredKeys(config: Config): HeldKey[] {
  return provisionAll(
    config.keys.provisioned,
    'configuration',
    config,
    (index) => (field, message) => configFault(config, ['keys', 'provisioned', index, field], message),
  );
}

/** Throws `FileFaults`. */
export async function keysInFile(config: Config): Promise<HeldKey[]> {
  if (config.keys.file === undefined) return [];
  const path = resolve(config.directory, config.keys.file);
  const file = await readYamlFile(path, keyFileSchema, { environment: process.env });
  return provisionAll(
    file.value.keys,
    'file',
    config,
    (index) => (field, message) => new FileFaults([file.fault(['keys', index, field], message)]),
    config.keys.provisioned,
  );
}

import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import type { RedisConfig } from '../../config/sections/state.js';
import { describeError, UsageError } from '../../runtime/errors.js';

/** Gives `undefined` for a Redis without TLS. Throws a `UsageError` that names the file at fault. */
export async function loadRedisTls(
  config: RedisConfig,
  directory: string,
): Promise<SecureContextOptions | undefined> {
  const read = async (key: 'ca' | 'certificate' | 'key'): Promise<Buffer | undefined> => {
    const name = config[key];
    if (name === undefined) return undefined;
    const path = resolve(directory, name);
    const pem = await readFile(path).catch((error: unknown) => {
      throw new UsageError(`cannot read state.redis.${key}: ${describeError(error)}`);
    });
    const label = key === 'key' ? 'PRIVATE KEY' : 'CERTIFICATE';
    if (pem.includes(`${label}-----`)) return pem;
    throw new UsageError(`state.redis.${key}: ${path} holds no PEM ${label}`);
  };
  const options = { ca: await read('ca'), cert: await read('certificate'), key: await read('key') };
  if (!config.url.startsWith('rediss:') && !options.ca && !options.cert) return undefined;
  try {
    createSecureContext(options);
  } catch (error) {
    const why = describeError(error);
    throw new UsageError(`state.redis.certificate and state.redis.key cannot be used together: ${why}`);
  }
  return options;
}

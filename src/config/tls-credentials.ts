import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { createSecureContext, type SecureContext, type SecureContextOptions } from 'node:tls';
import { describeError, UsageError } from '../runtime/errors.js';

export interface Credentials {
  readonly options: SecureContextOptions;
  readonly secureContext: SecureContext;
}

/** Throws a `UsageError` that names the file at fault. */
export async function loadCredentials(
  tls: Partial<Record<'certificate' | 'key' | 'ca', string>>,
  directory: string,
): Promise<Credentials> {
  const read = async (key: 'certificate' | 'key' | 'ca'): Promise<Buffer | undefined> => {
    const name = tls[key];
    if (name === undefined) return undefined;
    const path = resolve(directory, name);
    const pem = await readFile(path).catch((error: unknown) => {
      throw new UsageError(`cannot read tls.${key}: ${describeError(error)}`);
    });
    // OpenSSL would take a list of authorities with none in it, and then trust nobody.
    const label = key === 'key' ? 'PRIVATE KEY' : 'CERTIFICATE';
    if (!pem.includes(`${label}-----`)) throw new UsageError(`tls.${key}: ${path} holds no PEM ${label}`);
    return pem;
  };
  const options: SecureContextOptions = {
    cert: await read('certificate'),
    key: await read('key'),
    ca: await read('ca'),
    minVersion: 'TLSv1.2',
  };
  try {
    return { options, secureContext: createSecureContext(options) };
  } catch (error) {
    throw new UsageError(`tls.certificate and tls.key cannot be used together: ${describeError(error)}`);
  }
}

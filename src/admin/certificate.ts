import type { SecureContextOptions } from 'node:tls';
import type { Config } from '../config/schema.js';
import { UsageError } from '../runtime/errors.js';
import { loadCredentials } from '../config/tls-credentials.js';

/** Reads `http.tls`, if it is set. Throws a `UsageError` that names the file at fault. */
export async function readCertificate({
  http,
  directory,
}: Pick<Config, 'http' | 'directory'>): Promise<SecureContextOptions | undefined> {
  if (!http.tls) return undefined;
  try {
    return (await loadCredentials(http.tls, directory)).options;
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(`http: ${error.message}`) : error;
  }
}

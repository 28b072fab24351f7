import { dirname, resolve } from 'node:path';
import { UsageError } from '../runtime/errors.js';
import { FileFaults } from './faults.js';
import { formatPath, type KeyPath } from './schema-issues.js';
import { configSchema, type Config } from './schema.js';
import { readYamlFile, type YamlFile, type YamlOptions } from './yaml-file.js';

const sources = new WeakMap<Config, YamlFile<unknown>>();

/** Throws FileFaults. */
export async function loadConfig(
  path: string,
  environment: YamlOptions['environment'] = process.env,
): Promise<Config> {
  const file = await readYamlFile(path, configSchema, { environment });
  const config = { ...file.value, directory: dirname(resolve(path)) };
  sources.set(config, file);
  return config;
}

/** The error to throw when a later check rejects the value at `path`. It has a position if `config` came from a file. */
export function configFault(config: Config, path: KeyPath, message: string): UsageError {
  const file = sources.get(config);
  return file
    ? new FileFaults([file.fault(path, message)])
    : new UsageError(`${formatPath(path)}: ${message}`);
}

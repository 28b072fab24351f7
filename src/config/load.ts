import { dirname, resolve } from 'node:path';
import { UsageError } from '../runtime/errors.js';
import { FileFaults } from './faults.js';
import { formatPath, type KeyPath } from './schema-issues.js';
import { configSchema, type Config, type ConfigValues } from './schema.js';
import { readYamlFile, type YamlFile, type YamlOptions } from './yaml-file.js';

interface Source {
  readonly path: string;
  readonly environment: YamlOptions['environment'];
  readonly file: YamlFile<ConfigValues>;
}

const sources = new WeakMap<Config, Source>();

/** Throws FileFaults. */
export async function loadConfig(
  path: string,
  environment: YamlOptions['environment'] = process.env,
): Promise<Config> {
  const file = await readYamlFile(path, configSchema, { environment });
  const config = { ...structuredClone(file.value), directory: dirname(resolve(path)) };
  sources.set(config, { path, environment, file });
  return config;
}

/** Reads the file of `config` again. One that came from no file is given back. Throws FileFaults. */
export function loadAgain(config: Config): Promise<Config> {
  const source = sources.get(config);
  return source ? loadConfig(source.path, source.environment) : Promise.resolve(config);
}

/** What the file said, whatever has been done to `config` since. */
export function valuesAsRead(config: Config): ConfigValues {
  return sources.get(config)?.file.value ?? config;
}

/** Lets faults in `copy` be given positions in the file of `original`. */
export function sameSource(copy: Config, original: Config): void {
  const source = sources.get(original);
  if (source) sources.set(copy, source);
}

/** The error to throw when a later check rejects the value at `path`. It has a position if `config` came from a file. */
export function configFault(config: Config, path: KeyPath, message: string): UsageError {
  const file = sources.get(config)?.file;
  return file
    ? new FileFaults([file.fault(path, message)])
    : new UsageError(`${formatPath(path)}: ${message}`);
}

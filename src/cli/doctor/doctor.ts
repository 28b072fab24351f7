/** Tries a configuration on this host. It contacts nothing but what the configuration names, and changes no file. */
import { printable } from '../../config/faults.js';
import { loadConfig } from '../../config/load.js';
import { warningsFor } from '../check/warnings.js';
import { checkConfig } from '../config-files.js';
import { ownCertificates } from './certificates.js';
import { fileLimit, store } from './host.js';
import { peers } from './peers.js';
import { ports } from './ports.js';
import { result } from './result.js';

export async function doctor({ config: file, json }: { config: string; json?: boolean }): Promise<void> {
  const config = await loadConfig(file);
  const revision = await checkConfig(config);
  const results = [
    result('ok', 'files', `${file} is valid, with policy revision ${revision}`),
    ...(await warningsFor(config)).map((warning) => result('warn', 'files', warning)),
    fileLimit(config),
    ...(await ports(config)),
    ...(await store(config)),
    ...(await ownCertificates(config)),
    ...(await peers(config)),
  ];
  const count = (level: string): number => results.filter((each) => each.level === level).length;
  const lines = [
    ...results.map(({ level, subject, message }) => printable(`${level.padEnd(4)}  ${subject}: ${message}`)),
    `Failures: ${count('fail')}. Warnings: ${count('warn')}.`,
  ];
  process.stdout.write(`${json ? JSON.stringify(results, undefined, 2) : lines.join('\n')}\n`);
  if (count('fail') > 0) process.exitCode = 1;
}

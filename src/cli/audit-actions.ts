import { basename, resolve } from 'node:path';
import { loadConfig } from '../config/load.js';
import { auditPath } from '../config/sections/telemetry.js';
import { describeError, UsageError } from '../runtime/errors.js';
import { refusalsPath } from '../telemetry/audit/audit-log.js';
import { headPath, readHead } from '../telemetry/audit/chain.js';
import { filesOf, verifyChain } from '../telemetry/audit/verify.js';

const MOST_SHOWN = 50;

export interface VerifyFlags {
  readonly config?: string;
  readonly includes?: readonly string[];
}

const isOfRefusals = (path: string): boolean => /\.refusals(\.|$)/.test(basename(path));

/** Checks the files of one chain. Gives `undefined` if there are none, and otherwise its faults. */
async function verifyLogs(
  logs: readonly string[],
  expected: Set<string>,
  own: string | undefined,
): Promise<string[] | undefined> {
  const heads = await Promise.all(logs.map(readHead));
  const head = heads.find((each) => each !== undefined);
  const files = [...new Set((await Promise.all(logs.map(filesOf))).flat())];
  if (files.length === 0 && !head) return undefined;
  const { faults, notes, records, first, last } = await verifyChain(files, head, expected);
  if (last && !head) {
    if (own === undefined) notes.push('there is no head file, so records lost from the end would not show');
    else faults.push(`${headPath(own)} is missing or damaged, so records may have been cut from the end`);
  }
  const span = first && last ? `, numbers ${first.seq} to ${last.seq}. The last hash is ${last.hash}` : '';
  const lines = [`${logs[0] ?? ''}: ${records} chained records in ${files.length} files${span}`];
  process.stdout.write(
    `${[...lines, ...notes.slice(0, MOST_SHOWN).map((note) => `  ${note}`)].join('\n')}\n`,
  );
  return faults;
}

export async function verifyAudit(
  files: readonly string[],
  { config, includes = [] }: VerifyFlags,
): Promise<void> {
  const own = config === undefined ? undefined : auditPath(await loadConfig(config));
  const given = [...(own === undefined ? [] : [own]), ...files.map((file) => resolve(file))];
  if (given.length === 0) throw new UsageError('name an audit log, or give --config');
  const main = given.filter((path) => !isOfRefusals(path));
  const expected = new Set(includes);
  let results: (string[] | undefined)[];
  try {
    for (const file of files) if ((await filesOf(file)).length === 0) throw new Error(`there is no ${file}`);
    results = [
      await verifyLogs(main, expected, own),
      await verifyLogs(
        [...main.map(refusalsPath), ...given.filter(isOfRefusals)],
        expected,
        own && refusalsPath(own),
      ),
    ];
  } catch (error) {
    throw new UsageError(`cannot read the audit log: ${describeError(error)}`);
  }
  if (results.every((result) => result === undefined))
    throw new UsageError(`there is no audit log at ${given.join(', ')}`);
  const faults = [
    ...results.flatMap((result) => result ?? []),
    ...[...expected].map((hash) => `no record has the hash ${hash}`),
  ];
  if (faults.length === 0) {
    process.stdout.write('The chain is whole.\n');
    return;
  }
  throw new UsageError(
    [...faults.slice(0, MOST_SHOWN), `The chain is broken. Faults: ${faults.length}`].join('\n'),
  );
}

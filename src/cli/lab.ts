import { once } from 'node:events';
import { open } from 'node:fs/promises';
import { Option, type Command } from 'commander';
import type { Case } from '../lab/conformance/cases/case.js';
import type { StageOptions } from '../lab/conformance/stage.js';
import type { CaseResult } from '../lab/conformance/verdicts.js';
import { formatHop } from '../runtime/address.js';
import { UsageError, describeError } from '../runtime/errors.js';
import { positionOption, type Position } from './position.js';

interface LabOptions extends Pick<StageOptions, 'protect' | 'csk'> {
  readonly config?: string;
  readonly position?: Position;
  readonly junit?: string;
  readonly verbose?: boolean;
  readonly list?: boolean;
  readonly serve?: boolean;
}

/** Settles on Ctrl-C or SIGTERM. */
export async function interrupted(): Promise<void> {
  await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
}

interface PlannedRun extends Pick<LabOptions, 'position' | 'protect'> {
  readonly test: Case;
  /** Follows the case's title. */
  readonly manner: string;
}

/** With nothing chosen, each case runs in both positions, and the one between two servers once more, protected. */
function plan(cases: readonly Case[], { position, protect }: LabOptions, isWhole: boolean): PlannedRun[] {
  const alone = cases.map((test) => ({ test, protect, manner: '' }));
  const inARow = alone.map((run) => ({
    ...run,
    position: 'boundary' as const,
    manner: ' (on the boundary)',
  }));
  if (position === 'participating' || (position === undefined && !isWhole)) return alone;
  const again = inARow.filter(({ test }) => test.id === '7.1' && isWhole && protect === undefined);
  return [
    ...(position === undefined ? alone : []),
    ...inARow,
    ...again.map((run) => ({ ...run, protect: 'both' as const, manner: ' (on the boundary, protected)' })),
  ];
}

async function lab(names: string[], options: LabOptions): Promise<void> {
  const [{ casesNamed, runCase }, { readLabFile }, report] = await Promise.all([
    import('../lab/conformance/run.js'),
    import('../lab/conformance/lab-file.js'),
    import('../lab/conformance/report.js'),
  ]);
  const { protect, csk } = options;
  const cases = casesNamed(names);
  if (options.list) {
    for (const { id, name, title } of cases)
      process.stdout.write(`${id.padEnd(10)}${name.padEnd(26)}${title}\n`);
    return;
  }
  if (csk !== undefined && protect !== 'client' && protect !== 'both') {
    throw new UsageError('--csk needs --protect client or --protect both');
  }
  const protectsServer = protect === 'server' || protect === 'both';
  const file = options.config === undefined ? undefined : await readLabFile(options.config, protectsServer);

  if (options.serve) {
    if (!file || names.length > 0) throw new UsageError('--serve needs --config, and runs no case');
    const { serveApart } = await import('../lab/conformance/serve.js');
    const stopped = interrupted();
    const server = await serveApart(file, protectsServer);
    process.stdout.write(
      `The lab's controlling server is on ${formatHop(file.server.address)}. Ctrl-C ends it.\n`,
    );
    await stopped;
    await server.close();
    return;
  }

  // Opened first, so that a path that cannot be written does not cost a whole run.
  const cannotWrite = (error: unknown): never => {
    throw new UsageError(`--junit: ${describeError(error)}`);
  };
  const junit = options.junit === undefined ? undefined : await open(options.junit, 'w').catch(cannotWrite);
  try {
    const { startGateway } = await import('./gateway.js');
    const results: CaseResult[] = [];
    const { twoInARow } = await import('../lab/two-in-a-row.js');
    for (const { test, manner, ...how } of plan(cases, options, names.length === 0 && !file)) {
      const start = how.position === 'boundary' ? twoInARow(startGateway) : startGateway;
      const plain = await runCase(test, { startGateway: start, file, protect: how.protect, csk });
      const result = { ...plain, title: plain.title + manner };
      results.push(result);
      process.stdout.write(report.caseReport(result, options.verbose ?? false));
    }
    process.stdout.write(report.summary(results));
    await junit?.writeFile(report.junitReport(results)).catch(cannotWrite);
    if (!results.every(({ passed }) => passed)) process.exitCode = 1;
  } finally {
    await junit?.close();
  }
}

export function registerLab(program: Command): void {
  program
    .command('lab')
    .description('run the TS 36.579 conformance cases through a real gateway')
    .argument('[case...]', 'cases by number or name; default: all')
    .option('-c, --config <file>', 'test your own controlling server, which this file describes')
    .addOption(
      new Option('--protect <side>', 'encrypt and sign XML, and use SRTCP').choices([
        'client',
        'server',
        'both',
      ]),
    )
    .addOption(
      new Option('--csk <how>', "how the gateway gets each client's key").choices(['provisioned', 'upload']),
    )
    .addOption(positionOption('both; with a case or --config, participating'))
    .option('--junit <file>', 'write the verdicts as JUnit XML too')
    .option('-v, --verbose', 'show the rows that passed as well')
    .option('--list', 'list the cases and exit')
    .option('--serve', "run only the lab's controlling server, where --config says the server is")
    .action(lab);
}

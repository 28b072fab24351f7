import { createReadStream, createWriteStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { Option, type Command } from 'commander';
import { printable } from '../config/faults.js';
import type { Analysis } from '../inspect/capture/analyse.js';
import type { Trace } from '../inspect/trace.js';
import { describeError, UsageError } from '../runtime/errors.js';

interface Options {
  readonly html?: string;
  readonly json?: boolean;
  readonly match?: string;
  readonly findings?: boolean;
  readonly problems?: boolean;
}

function isSystemError(error: unknown): error is NodeJS.ErrnoException {
  return error instanceof Error && 'syscall' in error;
}

async function read(file: string): Promise<Analysis> {
  const { analyseCapture } = await import('../inspect/capture/analyse.js');
  try {
    return await analyseCapture(
      file === '-' ? process.stdin : createReadStream(file, { highWaterMark: 2 ** 20 }),
    );
  } catch (error) {
    if (!(error instanceof UsageError) && !isSystemError(error)) throw error;
    const hint = file.endsWith('.gz') ? '; try zcat FILE | mcptt-gateway analyze -' : '';
    throw new UsageError(printable(`${file}: ${describeError(error)}${hint}`));
  }
}

async function select(traces: readonly Trace[], options: Options): Promise<Trace[]> {
  const { recordOf, searchText } = await import('../inspect/record.js');
  const words = options.match?.toLowerCase().split(/\s+/) ?? [];
  if (words.length === 0 && !options.findings && !options.problems) return [...traces];
  return traces.filter((trace) => {
    const record = recordOf(trace);
    if ((options.findings && !record.findingCount) || (options.problems && !record.problem)) return false;
    return words.every((word) => searchText(record).includes(word));
  });
}

function tally(
  { frames, sipMessages, floorPackets, speechPackets, traces }: Analysis,
  shown: number,
): string {
  const count = (amount: number, noun: string): string => `${amount} ${noun}${amount === 1 ? '' : 's'}`;
  const of = (kind: Trace['kind']): number => traces.filter((trace) => trace.kind === kind).length;
  return (
    `${count(frames, 'frame')}, with ${count(sipMessages, 'SIP message')}, ${count(floorPackets, 'floor packet')} and ${count(speechPackets, 'speech packet')}: ` +
    `${count(of('call'), 'call')}, ${count(of('session'), 'session')}, ${count(of('request'), 'other request')}` +
    (shown === traces.length ? '.' : `; ${shown} shown.`) +
    (traces.length === 0 ? ' SIP over TLS or WebSocket cannot be read.' : '')
  );
}

async function* report(analysis: Analysis, traces: readonly Trace[], json: boolean): AsyncGenerator<string> {
  const { viewOf } = await import('../inspect/view.js');
  const { textLadder } = await import('../inspect/text-ladder.js');
  if (json) {
    // JSON leaves C1 controls and direction marks as they are, and a terminal would obey them.
    const escape = (text: string): string =>
      text.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
    for (const note of analysis.notes) process.stderr.write(`${note}\n`);
    for (const trace of traces) yield `${escape(JSON.stringify(viewOf(trace)))}\n`;
    return;
  }
  for (const trace of traces) yield `${textLadder(viewOf(trace))}\n`;
  yield [tally(analysis, traces.length), ...analysis.notes, ''].join('\n');
}

async function writeHtml(
  file: string,
  page: string,
  analysis: Analysis,
  traces: readonly Trace[],
): Promise<void> {
  const [input, output] = await Promise.all([file, page].map((path) => stat(path).catch(() => undefined)));
  if (input && input.ino === output?.ino && input.dev === output.dev) {
    throw new UsageError(printable(`${page} is the capture itself: give --html another name`));
  }
  const { htmlReport } = await import('../admin/html-report.js');
  await pipeline(htmlReport(basename(file), analysis.notes, traces), createWriteStream(page)).catch(
    (error: unknown) => {
      throw isSystemError(error)
        ? new UsageError(printable(`cannot write ${page}: ${error.message}`))
        : error;
    },
  );
  process.stdout.write(
    [tally(analysis, traces.length), ...analysis.notes, `Wrote ${printable(page)}`, ''].join('\n'),
  );
}

export function registerAnalyze(program: Command): void {
  program
    .command('analyze')
    .alias('analyse')
    .description('Show the calls in a pcap or pcapng file, each with its ladder and findings')
    .argument('<file>', 'the capture, or - for standard input')
    .option('--html <page>', 'write one self-contained HTML file instead')
    .addOption(new Option('--json', 'print each activity as a line of JSON instead').conflicts('html'))
    .option(
      '--match <words>',
      'only activities with all these words in a user, group, address, Call-ID or outcome',
    )
    .option('--findings', 'only activities with findings')
    .option('--problems', 'only activities that failed, or whose speech did')
    .action(async (file: string, options: Options) => {
      const analysis = await read(file);
      const traces = await select(analysis.traces, options);
      if (options.html !== undefined) return writeHtml(file, options.html, analysis, traces);
      await pipeline(report(analysis, traces, options.json ?? false), process.stdout, { end: false }).catch(
        (error: unknown) => {
          // A reader such as head has had all that it wants.
          if (!isSystemError(error) || error.code !== 'EPIPE') throw error;
        },
      );
    });
}

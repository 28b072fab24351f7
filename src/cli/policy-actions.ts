/** What the `policy` commands do. Results go to standard output; faults and notes to standard error. */
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { formatFault, formatFaults, printable } from '../config/faults.js';
import { loadConfig } from '../config/load.js';
import { check } from '../config/schema-issues.js';
import { serverNames } from '../config/sections/peers.js';
import { diffLines, diffPolicies } from '../policy/diff/diff.js';
import { isTestFile } from '../policy/files.js';
import { importFiles, type ImportOptions } from '../policy/import/import.js';
import { loadPolicy } from '../policy/load.js';
import { runCases } from '../policy/tools/cases.js';
import { checkPolicy } from '../policy/tools/check.js';
import { AuditReader } from '../policy/tools/recorded.js';
import { Replay } from '../policy/tools/replay.js';
import { Suggestion, type SuggestOptions } from '../policy/tools/suggest.js';
import { counted, explanationLines } from '../policy/tools/words.js';
import { questionSchema, toQuestion } from '../policy/typed-question.js';
import { systemClock } from '../runtime/clock.js';
import { describeError, UsageError } from '../runtime/errors.js';

export interface ExplainFlags {
  readonly type?: string;
  readonly urgency?: string;
  readonly broadcast?: boolean;
  readonly userPeer?: string;
  readonly holdsAlias?: readonly string[];
  readonly json?: boolean;
}

export interface ImportFlags extends ImportOptions {
  readonly output?: string;
}

export interface SuggestFlags extends Pick<SuggestOptions, 'by'> {
  readonly output?: string;
  readonly refused?: boolean;
}

function print(lines: readonly string[], stream: NodeJS.WriteStream = process.stdout): void {
  stream.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

const printJson = (value: unknown): void =>
  void process.stdout.write(`${JSON.stringify(value, undefined, 2)}\n`);

export async function checkCommand(path: string, { config }: { config?: string }): Promise<void> {
  const peers = config === undefined ? undefined : serverNames((await loadConfig(config)).peers);
  print(await checkPolicy(path, { now: systemClock.now(), peers }));
}

export async function testCommand(
  paths: string[],
  { policy, strict }: { policy?: string; strict?: boolean },
): Promise<void> {
  const { passed, failures, warnings } = await runCases(paths, systemClock.now(), policy);
  print(
    formatFaults(warnings).map((warning) => `warning: ${warning}`),
    process.stderr,
  );
  print([...failures.map(formatFault), `${passed} passed, ${failures.length} failed`]);
  if (failures.length > 0 || (strict && warnings.length > 0)) process.exitCode = 1;
}

export async function diffCommand(old: string, next: string, { json }: { json?: boolean }): Promise<void> {
  const diff = await diffPolicies(old, next, systemClock.now());
  if (json) printJson(diff);
  else print(diffLines(diff));
}

export async function explainCommand(path: string, flags: ExplainFlags): Promise<void> {
  const { type, urgency, broadcast, userPeer, holdsAlias, json, ...rest } = flags;
  const call = (type ?? urgency ?? broadcast) === undefined ? undefined : { type, urgency, broadcast };
  const typed = check(questionSchema, { ...rest, call, 'user-peer': userPeer, 'holds-alias': holdsAlias });
  if (typed.issues) {
    throw new UsageError(
      typed.issues.map((issue) => printable(`--${String(issue.path.at(-1))}: ${issue.message}`)).join('\n'),
    );
  }
  const explanation = (await loadPolicy(path)).evaluator.explain(toQuestion(typed.value, systemClock.now()));
  if (json) printJson(explanation);
  else print(explanationLines(explanation));
}

export async function replayCommand(
  path: string,
  logs: string[],
  { json }: { json?: boolean },
): Promise<void> {
  const replay = new Replay((await loadPolicy(path)).evaluator);
  const reader = new AuditReader((decision) => replay.take(decision));
  for (const log of logs) await reader.read(log);
  const { decisions, lost, faults } = reader;
  const { changes } = replay;
  const changed = changes.reduce((sum, { times }) => sum + times, 0);
  print(formatFaults(faults), process.stderr);
  if (faults.length > 0) process.exitCode = 1;
  if (json) {
    printJson({ decisions, changed, lost, changes });
    return;
  }
  print([
    ...changes.flatMap(({ question, was, now, times, first, traceId }) => [
      question,
      `  was ${was}; now ${now}`,
      `  ${counted(times, 'time')}, first at ${first}${traceId === undefined ? '' : ` (trace ${traceId})`}`,
    ]),
    `${changed} of ${counted(decisions, 'decision')} would change`,
    ...(lost > 0 ? [`${counted(lost, 'more record')} never reached the log`] : []),
  ]);
}

export async function importCommand(files: string[], { output, ...options }: ImportFlags): Promise<void> {
  if (output !== undefined && files.some((file) => resolve(file) === resolve(output))) {
    throw new UsageError(`--output: ${output} is one of the files to import`);
  }
  const { yaml, users, notes } = await importFiles(files, options);
  print(
    formatFaults(notes).map((note) => `note: ${note}`),
    process.stderr,
  );
  if (output === undefined) return void process.stdout.write(yaml);
  await replaceFile(output, yaml);
  print([`wrote ${counted(users, 'user')} to ${output}`]);
}

const DENIALS_SHOWN = 20;

export async function suggestCommand(
  logs: string[],
  { output, by, refused = false }: SuggestFlags,
): Promise<void> {
  if (output !== undefined && (!/\.ya?ml$/i.test(output) || isTestFile(output))) {
    throw new UsageError('--output: expected the name of a policy file, such as draft.yaml');
  }
  const suggestion = new Suggestion({ by, refused });
  const reader = new AuditReader((decision) => suggestion.take(decision));
  for (const log of logs) await reader.read(log);
  const denied = [...suggestion.denied].sort(([, a], [, b]) => b - a);
  const unless = (count: number, words: string): string[] =>
    count > 0 ? [`note: ${counted(count, 'decision')} ${words}`] : [];
  print(
    [
      ...formatFaults(reader.faults),
      ...denied
        .slice(0, DENIALS_SHOWN)
        .map(
          ([question, times]) =>
            `note: left out, since a rule denies it: ${question} (${counted(times, 'time')})`,
        ),
      ...unless(denied.length - DENIALS_SHOWN, 'more left out for the same reason'),
      ...unless(
        suggestion.refused,
        `left out as refused${refused ? ' by a rule' : '; --refused allows those that only lacked a rule'}`,
      ),
      ...unless(suggestion.unwritable, 'left out for naming an identity that no rule can'),
      ...unless(reader.lost, 'never reached the log'),
    ],
    process.stderr,
  );
  if (reader.faults.length > 0) process.exitCode = 1;
  const { policy, tests, rules, cases } = suggestion.draft(basename(output ?? ''));
  if (rules === 0)
    throw new UsageError('the logs show nothing that was let through, so there is nothing to draft');
  if (output === undefined) return void process.stdout.write(policy);
  const testFile = output.replace(/\.ya?ml$/i, '.test$&');
  await replaceFile(output, policy);
  await replaceFile(testFile, tests);
  print([
    `wrote ${counted(rules, 'rule')} to ${output} and ${counted(cases, 'test')} to ${testFile}, from ${counted(reader.decisions, 'decision')}`,
  ]);
}

/** A running gateway may be watching, and must never see half of the file. */
async function replaceFile(path: string, text: string): Promise<void> {
  const draft = join(dirname(path), `.${basename(path)}.${process.pid}`);
  try {
    await mkdir(dirname(draft), { recursive: true });
    await writeFile(draft, text);
    await rename(draft, path);
  } catch (error) {
    await rm(draft, { force: true }).catch(() => undefined);
    throw new UsageError(`${path} cannot be written: ${describeError(error)}`);
  }
}

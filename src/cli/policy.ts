import { Option, type Command } from 'commander';
import { SESSION_TYPES } from '../mcptt/call.js';
import { ACTIONS } from '../policy/question.js';
import type * as Actions from './policy-actions.js';

const actions = (): Promise<typeof Actions> => import('./policy-actions.js');

const append = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function registerPolicy(program: Command): void {
  const policy = program
    .command('policy')
    .description('check, test, explain, replay, suggest and import policy');

  policy
    .command('check')
    .description('report each fault of a policy as file:line:column')
    .argument('<path>', 'a policy file, or a folder of them')
    .option('--config <file>', "also check peers' names against this configuration")
    .action(async (path: string, options: { config?: string }) =>
      (await actions()).checkCommand(path, options),
    );

  policy
    .command('test')
    .description('run the cases in *.test.yaml files')
    .argument('<paths...>', 'test files, or folders that hold them')
    .option('--policy <path>', 'test this policy, not the one that each file names')
    .option('--strict', 'exit with 1 on a warning too')
    .action(async (paths: string[], options: { policy?: string; strict?: boolean }) =>
      (await actions()).testCommand(paths, options),
    );

  policy
    .command('diff')
    .description('list who gains and who loses which rights from one policy to another')
    .argument('<old>', 'the policy in force: a file, or a folder of them')
    .argument('<new>', 'the policy that is to replace it')
    .option('--json', 'print JSON, with every name')
    .action(async (old: string, next: string, options: { json?: boolean }) =>
      (await actions()).diffCommand(old, next, options),
    );

  policy
    .command('explain')
    .description('show the verdict on one question, and where each rule failed')
    .argument('<path>', 'a policy file, or a folder of them')
    .requiredOption('--user <uri>', 'the MCPTT ID of the user whom the gateway serves')
    .requiredOption('--action <action>', `one of ${ACTIONS.join(', ')}`)
    .option('--group <uri>', 'the MCPTT group ID')
    .option('--other <uri>', 'the MCPTT ID of the other party')
    .option('--peer <name>', 'the controlling peer')
    .option('--user-peer <name>', 'the participating peer that serves the user')
    .option('--direction <direction>', 'sent, if the request comes from the user, or received')
    .option('--alias <uri>', 'the functional alias that the request is about')
    .option('--holds-alias <uris...>', 'the functional aliases that the user holds')
    .option('--type <type>', `one of ${SESSION_TYPES.join(', ')}`)
    .option('--urgency <urgency>', 'normal, imminent-peril or emergency')
    .option('--broadcast', 'it is a broadcast call')
    .option('--affiliated', 'the user is affiliated to the group')
    .option('--no-affiliated', 'the user is not')
    .option('--at <time>', 'when it is asked, such as 2026-03-07T18:30-06:00 (default: now)')
    .option('--json', 'print JSON')
    .action(async (path: string, options: Actions.ExplainFlags) =>
      (await actions()).explainCommand(path, options),
    );

  policy
    .command('replay')
    .description('list the decisions in audit logs that a policy would change')
    .argument('<path>', 'the candidate policy: a file, or a folder of them')
    .argument('<logs...>', 'audit log files')
    .option('--json', 'print JSON')
    .action(async (path: string, logs: string[], options: { json?: boolean }) =>
      (await actions()).replayCommand(path, logs, options),
    );

  policy
    .command('suggest')
    .description('draft a policy, with tests, that allows what audit logs show')
    .argument('<logs...>', 'audit log files')
    .option(
      '-o, --output <file>',
      'write the policy here, and its tests beside it (default: the policy to standard output)',
    )
    .addOption(
      new Option('--by <what>', 'name each user, or only their domains')
        .choices(['user', 'domain'])
        .default('user'),
    )
    .option('--refused', 'also allow what was refused for want of a rule')
    .action(async (logs: string[], options: Actions.SuggestFlags) =>
      (await actions()).suggestCommand(logs, options),
    );

  policy
    .command('import')
    .description('write a policy file from rosters (CSV or .xlsx) and TS 24.484 user profiles')
    .argument('<files...>', 'rosters and profiles')
    .option('-o, --output <file>', 'replace this file in one step (default: standard output)')
    .option('--encoding <name>', 'the code page of a roster that is not Unicode, such as windows-1252')
    .option('--sheet <name>', 'the sheet of a workbook that holds the roster, if several hold IDs')
    .option('--ignore-column <heading>', 'leave out a column that restricts nobody; may be repeated', append)
    .option('--ignore-value <word>', 'pass over a word under Rights or Status; may be repeated', append)
    .option('--ignore-formatting', 'import hidden and struck-through rows like any other')
    .option('--prefix <text>', 'starts the name of each rule', 'imported')
    .action(async (files: string[], options: Actions.ImportFlags) =>
      (await actions()).importCommand(files, options),
    );
}

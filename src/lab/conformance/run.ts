import { didYouMean } from '../../config/nearest.js';
import { UsageError, describeError } from '../../runtime/errors.js';
import { groupCallOverSession } from './cases/group-call-over-session.js';
import { imminentPerilChat } from './cases/imminent-peril-chat.js';
import { preEstablishedSession } from './cases/pre-established-session.js';
import { remoteGroupCall } from './cases/remote-group-call.js';
import { serverToServer } from './cases/server-to-server.js';
import type { Case } from './cases/case.js';
import { protectionRows } from './protection-rows.js';
import { Stage, type StageOptions } from './stage.js';
import { Run, type CaseResult } from './verdicts.js';

export const CASES: readonly Case[] = [
  preEstablishedSession,
  groupCallOverSession,
  imminentPerilChat,
  remoteGroupCall,
  serverToServer,
];

/** The cases with these numbers or names. With none, all of them. */
export function casesNamed(names: readonly string[]): readonly Case[] {
  const named = names.map((name) => {
    const found = CASES.find((known) => known.id === name || known.name === name);
    if (found) return found;
    const known = CASES.flatMap(({ id, name: word }) => [id, word]);
    const list = CASES.map(({ id, name: word }) => `${id} (${word})`).join(', ');
    throw new UsageError(
      `there is no case ${JSON.stringify(name)}; expected one of ${list}${didYouMean(name, known)}`,
    );
  });
  return named.length > 0 ? [...new Set(named)] : CASES;
}

/** Runs a case through a gateway of its own. `prepare` may change the stage first. */
export async function runCase(
  test: Case,
  options: StageOptions,
  prepare?: (stage: Stage) => void,
): Promise<CaseResult> {
  const stage = new Stage(options);
  const run = new Run([
    ...test.steps,
    ['postamble', 'Calls, sessions and affiliations end, and no endpoint was sent what it could not read'],
    ['hops', 'Each hop was protected throughout, or in clear throughout, as asked'],
  ]);
  await stage.bed.start();
  try {
    prepare?.(stage);
    await run.attempt(() => test.run(run, stage));
    await run.attempt(() =>
      run.step('postamble', async (table) => {
        const faults = (): string[] => [...stage.bed.violations, ...stage.bed.errors.map(describeError)];
        try {
          await stage.postamble();
        } finally {
          table('the lab').row('unreadable messages', faults().join('; ') || undefined, undefined);
        }
      }),
    );
    await run.attempt(() => run.step('hops', (table) => protectionRows(table, stage)));
  } finally {
    await stage.bed.close();
  }
  return run.result(test.id, test.title);
}

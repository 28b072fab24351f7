/** A model that finds nothing proves nothing. This takes out one safeguard at a time, and the model must notice. */
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import t from 'tap';
import { SLOW } from '../../support/exhaustive.js';

const ROOT = fileURLToPath(new URL('../../../', import.meta.url));
const MOST_STEPS = 150_000;

/** The fault, the invariant that it breaks, the file under src, the safeguard, and what replaces it. */
const FAULTS: [string, number, string, string, string][] = [
  [
    'a late leave ends the emergency',
    1,
    'proxy/calls/steps/late-leave.ts',
    'if (!late) return',
    "if (!late || present?.callType.urgency !== 'normal') return",
  ],
  [
    'a refused REFER has already ended the call',
    2,
    'proxy/calls/steps/refer.ts',
    '() => requireFree(turn, session, request))',
    '() => { requireFree(turn, session, request); vacateSession(turn, session, REPLACED); })',
  ],
  [
    'a new press gets 486',
    1,
    'proxy/calls/steps/refer.ts',
    "(older.origination !== undefined && older.state !== 'connecting')",
    'false',
  ],
  [
    'a second emergency gets 486',
    1,
    'proxy/calls/steps/refer.ts',
    'return isUrgent(request) ||',
    'return outranks(request.callType.urgency, older.callType.urgency) ||',
  ],
  [
    'a silent server gives no cause',
    2,
    'proxy/calls/steps/originate.ts',
    '{ ...ending, warningText }',
    'ending',
  ],
  [
    "a call belongs to the user's latest device",
    3,
    'proxy/calls/steps/take-call.ts',
    'branch.session?.device ??',
    'turn.world.destinations(call.subject.user).at(-1).device ??',
  ],
  [
    'a dead session swallows a call',
    1,
    'proxy/calls/steps/branch-replies.ts',
    "invite: result.kind === 'unanswered'",
    'invite: false',
  ],
  ['a radio that restarts is locked out', 1, 'proxy/calls/steps/room.ts', 'allowed && isFull &&', 'false &&'],
  [
    'a REFER counts against the call that it replaces',
    1,
    'proxy/calls/steps/room.ts',
    '(call) => !session ||',
    '(call) => true ||',
  ],
  [
    'a denied user keeps the emergency bit',
    3,
    'proxy/calls/steps/review.ts',
    'call.rights = rights;',
    'if (why === undefined) call.rights = rights;',
  ],
  [
    'a pending upgrade keeps rights that a reload took',
    3,
    'proxy/calls/steps/review.ts',
    'permitNow(world.rules(call.id), subject, call).rights',
    '(subject.rights ??= permitNow(world.rules(call.id), subject, call).rights)',
  ],
  [
    'a rule on affiliated is missed',
    3,
    'proxy/calls/steps/review.ts',
    'isAffiliated(turn, user, group) !== affiliated',
    'false',
  ],
  [
    'a 200 that names a denied group connects',
    3,
    'proxy/calls/rules/named-parties.ts',
    'judgeServersGroups(rules, subject, bodies);',
    '',
  ],
  [
    'a 302 to a denied group is followed',
    3,
    'proxy/calls/rules/named-parties.ts',
    'judgeNewTarget(rules, subject, target);',
    ';',
  ],
  [
    'a refusal for N2 is audited as allow',
    5,
    'proxy/judge.ts',
    'if (!decision.allowed) activity.report(decision);',
    'activity.report(decision);',
  ],
  [
    "a call for another's group leaves no record",
    5,
    'proxy/judge.ts',
    'allowed.length > 0 ? allowed',
    'true ? allowed',
  ],
  [
    'speech goes to the wrong fork',
    4,
    'proxy/calls/steps/answering.ts',
    'outgoing.earlyAnswers.get(fork)',
    '[...outgoing.earlyAnswers.values()].at(-1)',
  ],
  [
    'a change of direction is answered on one leg',
    4,
    'rewrite/agreement.ts',
    'earlier.direction === next.direction &&',
    '',
  ],
  [
    'our offer after a hold cannot resume',
    4,
    'proxy/calls/steps/reinvites.ts',
    "other?.wish ?? 'sendrecv'",
    'undefined',
  ],
  [
    'speech is sent to a party that refuses it',
    4,
    'mcptt/sdp.ts',
    "refusesSpeech: direction === 'sendonly' ||",
    'refusesSpeech:',
  ],
  [
    'mode-set is lost on a refresh',
    4,
    'proxy/calls/steps/negotiation.ts',
    'answerOn(turn, leg, offer, ownTerms(agreementOf(leg)), { floor: NO_FLOOR_REQUEST })',
    'answerAlone(offer, { local: portsOf(leg), previous: leg.sent, within: leg.sent })',
  ],
  ['mode-set is ignored on joining a session', 4, 'rewrite/agreement.ts', "return 'format parameters';", ';'],
  [
    'an answer with its own payload type is refused',
    4,
    'rewrite/agreement.ts',
    'own.find((format) => isSameCodec(format, theirs))',
    'undefined',
  ],
  [
    'an IPv6 offer gets 200',
    4,
    'proxy/calls/steps/negotiation.ts',
    'const isV6 =',
    'if (leg) return; const isV6 =',
  ],
  ['preconditions cross', 4, 'rewrite/sdp-lines.ts', '|curr|des|conf', ''],
  [
    'a 200 that waits for resources is never let go',
    6,
    'proxy/calls/steps/ending.ts',
    'turn.board.heldAcceptances.delete(leg.id);',
    '',
  ],
];

/** The model, with this one change to the source. Line breaks in the safeguard may fall anywhere. */
async function modelWithout(folder: string, file: string, safeguard: string, replacement: string) {
  const pattern = new RegExp(safeguard.replace(/[.*+?^${}()|[\]\\]/g, '\\$&').replace(/ /g, '\\s+'));
  const outfile = join(await mkdtemp(join(folder, 'model-')), 'model.mjs');
  const load = async ({ path }) => {
    let contents = (await readFile(path, 'utf8')).replaceAll(
      'import.meta.url',
      JSON.stringify(pathToFileURL(path)),
    );
    if (path === join(ROOT, 'src', file)) {
      if (!pattern.test(contents)) throw new Error(`src/${file} no longer has: ${safeguard}`);
      contents = contents.replace(pattern, () => replacement);
    }
    return { contents, loader: 'ts' as const };
  };
  await build({
    ...{ entryPoints: [join(ROOT, 'test/proxy/calls/model/run.ts')], outfile, logLevel: 'silent' },
    ...{ bundle: true, packages: 'external', platform: 'node', format: 'esm' },
    plugins: [{ name: 'change', setup: (bundler) => bundler.onLoad({ filter: /\.ts$/ }, load) }],
  });
  return import(pathToFileURL(outfile).href);
}

for (const [fault, invariant, ...change] of FAULTS) {
  t.test(`the model notices when ${fault}`, { skip: SLOW }, async (t) => {
    // Inside the project, where the bundle finds its packages.
    const folder = await mkdtemp(join(ROOT, '.build', 'faults-'));
    t.teardown(() => rm(folder, { recursive: true }));
    const { runModel } = await modelWithout(folder, ...change);
    t.throws(() => runModel(1, MOST_STEPS), { message: new RegExp(`^invariant ${invariant}:`) });
  });
}

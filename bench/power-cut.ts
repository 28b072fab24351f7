/** Every radio comes back at once, and meanwhile another user makes emergency calls. */
import { makeIssuer } from '../test/support/tokens.js';
import { TALK_GROUPS, userOf } from './load/cast.js';
import { Load, describeCalls } from './load/load.js';
import { startGateway } from './subjects/gateway.js';
import { legsThatFit, owning, pause, type Bench } from './support/bench.js';

/** Those who make the emergency calls. They had power all along. */
const CALLERS = 20;
const EMERGENCIES_A_SECOND = 4;

export const benchPowerCut: Bench = (settings, report) =>
  owning(async (own) => {
    const { radios } = settings;
    const issuer = await makeIssuer();
    const variant = { users: radios + CALLERS, talkGroups: TALK_GROUPS, tokenKeys: issuer.keySet };
    const gateway = own(await startGateway(settings, variant));
    const tokens = await Promise.all(Array.from({ length: radios }, (_, n) => issuer.token(userOf(n).id)));
    const [crowd, callers] = (await Promise.all([1, 2].map((n) => Load.start(n, gateway)))).map(own);
    const sessions = legsThatFit(radios, 'sessions', report);
    await callers.run('establish', CALLERS, radios);
    await callers.run('startCalls', EMERGENCIES_A_SECOND, 0, { emergency: true });
    await pause(1);
    const seconds = await crowd.run('powerOn', tokens, sessions);
    const calls = await callers.run('finish');
    const slowest = calls.completed === calls.started ? calls.longestSetUpMs : NaN;
    report.figure(`${radios} radios served in ${seconds.toFixed(1)} s, ${sessions} with a session`);
    report.figure(
      `emergencies: ${describeCalls(calls)}, the slowest connected in ${calls.longestSetUpMs.toFixed(0)} ms`,
    );
    Object.assign(report.values, {
      powerCut: seconds,
      radios,
      powerCutSessions: sessions,
      emergency: slowest,
    });
  });

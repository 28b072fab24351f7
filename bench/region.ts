/** What a region's users and their affiliations cost, and whether calls go through among them. */
import { HOLD_MS, SESSIONS } from './call.js';
import { TALK_GROUPS } from './load/cast.js';
import { Load, describeCalls } from './load/load.js';
import { startGateway } from './subjects/gateway.js';
import { cpuForEach, mb, owning, pause, type Bench } from './support/bench.js';
import { cpuMs } from './support/processes.js';

const GROUPS_EACH = 2;
/** Transactions, which are no part of an affiliation, last this long. */
const TRANSACTION_SECONDS = 33;

export const benchRegion: Bench = (settings, report) =>
  owning(async (own) => {
    const { users } = settings;
    const gateway = own(await startGateway(settings, { users, talkGroups: TALK_GROUPS }));
    const load = own(await Load.start(1, gateway));
    const before = await gateway.memory();
    report.figure(`${users} users in the policy: ${mb(before.heap)} of heap, ${mb(before.rss)} resident`);

    const cpu = cpuMs(gateway.pids);
    const affiliations = await load.run('affiliate', users, GROUPS_EACH);
    const ms = (cpuMs(gateway.pids) - cpu) / affiliations;
    await pause(TRANSACTION_SECONDS);
    const after = await gateway.memory();
    const kb = (after.heap - before.heap) / affiliations / 1000;
    report.figure(`an affiliation: ${ms.toFixed(2)} ms to make, ${kb.toFixed(2)} kB of heap`);
    report.figure(`with all ${affiliations}: ${mb(after.heap)} of heap, ${mb(after.rss)} resident`);
    Object.assign(report.values, { affiliations, affiliationHeap: kb });

    await load.run('establish', Math.min(users, SESSIONS));
    await load.run('warmUp', settings.rate, HOLD_MS, settings.warmUpSeconds);
    await gateway.longestPause();
    const call = await cpuForEach(
      gateway.pids,
      async () => (await load.run('counts')).completed,
      settings.seconds,
    );
    const regionPause = await gateway.longestPause();
    const calls = await load.run('finish');
    report.figure(
      `${call.ms.toFixed(3)} ms a call; ${describeCalls(calls)}; longest pause ${regionPause.toFixed(0)} ms`,
    );
    Object.assign(report.values, { regionFailed: calls.started - calls.completed, regionPause });
  });

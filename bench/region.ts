/** What a region's users and their affiliations cost, and what a call costs among them. */
import { costOfCall } from './call.js';
import { TALK_GROUPS } from './load/cast.js';
import { Load } from './load/load.js';
import { startGateway } from './subjects/gateway.js';
import { mb, owning, pause, type Bench } from './support/bench.js';
import { cpuMs } from './support/processes.js';

const USERS = 100_000;
const GROUPS_EACH = 2;
const USERS_A_SECOND = 400;

export const benchRegion: Bench = async (settings, report) => {
  const among = await owning(async (own) => {
    const gateway = own(await startGateway({ ...settings, users: USERS, talkGroups: TALK_GROUPS }));
    const load = own(await Load.start(1, gateway));
    const before = await gateway.memory();
    report.figure(`${USERS} users in the policy: ${mb(before.heap)} of heap, ${mb(before.rss)} resident`);

    const cpu = cpuMs(gateway.pids);
    const count = await load.run('affiliate', USERS, GROUPS_EACH, USERS_A_SECOND);
    const ms = (cpuMs(gateway.pids) - cpu) / count;
    report.target(`${count} of ${USERS * GROUPS_EACH} affiliations confirmed`, count === USERS * GROUPS_EACH);
    await pause(settings.warmUpSeconds);
    const after = await gateway.memory();
    const kb = (after.heap - before.heap) / count / 1000;
    report.figure(`an affiliation: ${ms.toFixed(2)} ms to make, ${kb.toFixed(1)} kB of heap`);
    report.figure(`with them all: ${mb(after.heap)} of heap, ${mb(after.rss)} resident`);
    await load.stop();
    return costOfCall({ ...gateway, name: 'gateway with them all' }, settings, report);
  });
  report.target('every call completes among them', !Number.isNaN(among));
};

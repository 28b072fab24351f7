/** Memory for an idle session, and whether a call costs more among many of them. */
import { SESSIONS, baselineCost, costOfCall } from './call.js';
import { Load } from './load/load.js';
import { startGateway } from './subjects/gateway.js';
import { atMost, mb, owning, pause, type Bench } from './support/bench.js';
import { fileLimit } from './support/processes.js';

const MANY = 10_000;
const MOST_KB = 20;
const FLAT = 1.1;
const FILES_FOR_A_LEG = 3;
/** For the calls' other legs, and the gateway's own files. */
const SPARE_FILES = 2000;

export const benchSessions: Bench = async (settings, report) => {
  const limit = fileLimit();
  const count = Math.min(MANY, Math.floor((limit - SPARE_FILES) / FILES_FOR_A_LEG));
  const shortfall = `${MANY} sessions: the hard limit on open files is ${limit}, not ${MANY * FILES_FOR_A_LEG + SPARE_FILES}`;
  if (count <= SESSIONS) return report.skipped(shortfall);
  if (count < MANY) report.skipped(`${shortfall}, so ${count} are measured`);

  await owning(async (own) => {
    const gateway = own(await startGateway(settings));
    const load = own(await Load.start(1, gateway));
    const before = await gateway.memory();
    await load.run('establish', count);
    // The INVITEs' transactions outlive them by 32 s.
    await pause(settings.warmUpSeconds);
    const after = await gateway.memory();
    const held = await gateway.metric('mcptt_sessions_active');
    const [heap, rss] = (['heap', 'rss'] as const).map((key) => (after[key] - before[key]) / held / 1000);
    report.figure(`resident memory: ${mb(before.rss)} with no sessions, ${mb(after.rss)} with ${held}`);
    report.target(`an idle session: ${heap.toFixed(1)} kB of heap, against under ${MOST_KB}`, heap < MOST_KB);
    report.target(`an idle session: ${rss.toFixed(1)} kB resident, against under ${MOST_KB}`, rss < MOST_KB);
  });

  const few = await baselineCost(settings, report);
  const crowded = { ...(await startGateway(settings)), name: `gateway with ${count} sessions` };
  const many = await costOfCall(crowded, settings, report, count);
  atMost(report, `a call among ${count} sessions beside one among ${SESSIONS}`, many / few, FLAT);
};

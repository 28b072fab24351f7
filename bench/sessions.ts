/** Memory for an idle session, and whether a call costs more among many of them. */
import { SESSIONS, costOfCall, measureBaseline } from './call.js';
import { Load } from './load/load.js';
import { startGateway } from './subjects/gateway.js';
import { legsThatFit, mb, owning, pause, type Bench } from './support/bench.js';

const MANY = 10_000;

export const benchSessions: Bench = async (settings, report) => {
  const count = legsThatFit(MANY, 'sessions', report);
  if (count <= SESSIONS) return;
  report.values.sessions = count;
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
    report.figure(`an idle session: ${heap.toFixed(1)} kB of heap, ${rss.toFixed(1)} kB resident`);
    report.values.sessionHeap = heap;
  });

  await measureBaseline(settings, report);
  const crowded = await startGateway(settings, { name: `gateway with ${count} sessions` });
  report.values.crowdedCall = await costOfCall(crowded, settings, report, count);
};

/** Whether memory stays flat under calls, speech, floor control and sessions that come and go. */
import { HOLD_MS, SESSIONS } from './call.js';
import { Load, describeCalls } from './load/load.js';
import { startGateway } from './subjects/gateway.js';
import { atMost, mb, owning, type Bench } from './support/bench.js';

const MINUTES = 15;
const CALLS_A_SECOND = 200;
const RENEW_EVERY = 20;
const STREAMS = 100;
const PROBED_CALLS = 20;
const FLOOR_REQUESTS_A_SECOND = 50;
/** The history fills in the first minutes. The last of them are compared with the last of all. */
const SETTLED = { from: 2, to: 5 };
const FLAT = 1.05;

export const benchSoak: Bench = (settings, report) =>
  owning(async (own) => {
    const gateway = own(await startGateway(settings));
    const talkers = own(await Load.start(1, gateway));
    const callers = own(await Load.start(2, gateway));
    const probe = own(await Load.start(3, gateway));
    await probe.run('hold', PROBED_CALLS);
    await talkers.run('hold', STREAMS / 2);
    await callers.run('establish', SESSIONS);
    const ports = () => gateway.metric('mcptt_media_ports_in_use');
    const portsBefore = await ports();
    await talkers.run('startSpeech');
    await callers.run('startCalls', CALLS_A_SECOND, HOLD_MS, { renewEvery: RENEW_EVERY });

    const samples: { heap: number; rss: number }[] = [];
    for (let minute = 1; minute <= MINUTES; minute++) {
      await probe.run('probeFloor', FLOOR_REQUESTS_A_SECOND, 60);
      const { heap, rss } = await gateway.memory();
      samples.push({ heap, rss });
      report.figure(`minute ${minute}: ${(heap / 1e6).toFixed(1)} MB of heap, ${mb(rss)} resident`);
    }
    const calls = await callers.run('finish');
    const { spoken, heard } = await talkers.run('finish');
    report.target(describeCalls(calls), calls.completed === calls.started);
    report.target(`${spoken - heard} of ${spoken} speech packets lost`, spoken === heard);
    const portsAfter = await ports();
    report.target(`${portsAfter} ports in use afterwards, ${portsBefore} before`, portsAfter === portsBefore);
    for (const [key, name] of [
      ['heap', 'heap'],
      ['rss', 'resident memory'],
    ] as const) {
      const sum = (some: typeof samples) => some.reduce((total, sample) => total + sample[key], 0);
      const early = samples.slice(SETTLED.from, SETTLED.to);
      const what = `${name} in the last ${early.length} minutes beside minutes ${SETTLED.from + 1} to ${SETTLED.to}`;
      atMost(report, what, sum(samples.slice(-early.length)) / sum(early), FLAT);
    }
  });

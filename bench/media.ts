/** CPU and loss for speech, then the delay of floor messages with calls being set up as well, beside rtpengine. */
import { HOLD_MS } from './call.js';
import { Load, describeCalls } from './load/load.js';
import { startGateway } from './subjects/gateway.js';
import { RTPENGINE, startRtpengine } from './subjects/kamailio.js';
import type { Subject } from './subjects/subject.js';
import {
  atMost,
  cpuForEach,
  owning,
  pause,
  type Bench,
  type Report,
  type Settings,
} from './support/bench.js';

const CALLS_A_SECOND = 100;
const PROBED_CALLS = 20;
/** Each draws an answer, which is timed too. */
const REQUESTS_A_SECOND = 100;

const percentile = (sorted: number[], share: number) => sorted[Math.ceil(sorted.length * share) - 1];

function measure(subject: Subject, { streams, warmUpSeconds, seconds }: Settings, report: Report) {
  return owning(async (own) => {
    own(subject);
    const talkers = own(await Load.start(1, subject));
    const callers = own(await Load.start(2, subject));
    const probe = own(await Load.start(3, subject));
    await talkers.run('hold', streams);
    await probe.run('hold', PROBED_CALLS);
    await callers.run('establish', 6 * CALLS_A_SECOND);

    await talkers.run('startSpeech');
    // Speech has no timers to wait out, and a few seconds of it are 100,000 packets.
    await pause(Math.min(warmUpSeconds, 5));
    const packet = await cpuForEach(subject, async () => (await talkers.run('counts')).heard, seconds);
    report.figure(`${subject.name}: ${(packet.ms * 1000).toFixed(1)} µs a speech packet`);

    await callers.run('startCalls', CALLS_A_SECOND, HOLD_MS);
    await probe.run('probeFloor', REQUESTS_A_SECOND, warmUpSeconds);
    const [floor, { cores }] = await Promise.all([
      probe.run('probeFloor', REQUESTS_A_SECOND, 2 * seconds),
      cpuForEach(subject, async () => 0, 2 * seconds),
    ]);
    const calls = await callers.run('finish');
    const { spoken, heard } = await talkers.run('finish');
    const added = (share: number) => percentile(floor.relayed, share) - percentile(floor.direct, 0.5);
    const delays = Object.entries({ median: 0.5, p90: 0.9, p99: 0.99, 'p99.9': 0.999, longest: 1 });
    report.figure(
      `${subject.name}: floor messages delayed by ${delays.map(([name, share]) => `${added(share).toFixed(2)} ms ${name}`).join(', ')}`,
    );
    report.figure(
      `${subject.name}: ${floor.lost} of ${floor.relayed.length + floor.lost} floor messages and ${spoken - heard} of ${spoken} speech packets lost; ` +
        `${describeCalls(calls)}; ${cores.toFixed(2)} cores`,
    );
    const whole = floor.lost === 0 && calls.completed === calls.started;
    return { packetMs: packet.ms, lost: spoken - heard, p99: whole ? added(0.99) : NaN };
  });
}

export const benchMedia: Bench = async (settings, report) => {
  const gateway = await measure(await startGateway(settings), settings, report);
  report.target(`no speech is lost at ${settings.streams} streams`, gateway.lost === 0);
  if (!RTPENGINE) return report.skipped('Kamailio with rtpengine is not installed');
  const rtpengine = await measure(await startRtpengine(settings), settings, report);
  atMost(report, "a speech packet beside rtpengine's", gateway.packetMs / rtpengine.packetMs, 1.3);
  atMost(report, "floor delay at p99 beside rtpengine's", gateway.p99 / rtpengine.p99, 2);
};

/** CPU for a whole call with one talk burst, in both positions and with protection, beside other programs. */
import { Load, describeCalls } from './load/load.js';
import { startGateway } from './subjects/gateway.js';
import { RTPENGINE, startRtpengine } from './subjects/kamailio.js';
import type { Subject } from './subjects/subject.js';
import { cpuForEach, owning, type Bench, type Report, type Settings } from './support/bench.js';

export const HOLD_MS = 1000;
export const SESSIONS = 1000;
/** Kamailio keeps a finished transaction for 5 s. */
const KAMAILIO_WARM_UP_SECONDS = 6;

/** Stops the subject afterwards. Gives ms, or NaN, which meets no target, unless every call completed. */
export function costOfCall(subject: Subject, settings: Settings, report: Report, sessions = SESSIONS) {
  return owning(async (own) => {
    own(subject);
    const load = own(await Load.start(1, subject));
    await load.run('establish', sessions);
    await load.run('warmUp', settings.rate, HOLD_MS, settings.warmUpSeconds);
    const { ms } = await cpuForEach(
      subject.pids,
      async () => (await load.run('counts')).completed,
      settings.seconds,
    );
    const counts = await load.run('finish');
    const speech = `${counts.heard} of ${counts.spoken} speech packets arrived`;
    report.figure(`${subject.name}: ${ms.toFixed(3)} ms a call; ${describeCalls(counts)}; ${speech}`);
    return counts.completed === counts.started ? ms : NaN;
  });
}

/** The gateway's cost with default settings. It is measured once a run, for all the rows that compare with it. */
export async function measureBaseline(settings: Settings, report: Report) {
  report.values.call ??= await costOfCall(await startGateway(settings), settings, report);
}

export const benchCall: Bench = async (settings, report) => {
  await measureBaseline(settings, report);
  if (!RTPENGINE) return report.skipped('Kamailio with rtpengine is not installed');
  const warmUpSeconds = Math.min(settings.warmUpSeconds, KAMAILIO_WARM_UP_SECONDS);
  report.values.peerCall = await costOfCall(
    await startRtpengine(settings),
    { ...settings, warmUpSeconds },
    report,
  );
};

export const benchBetweenServers: Bench = async (settings, report) => {
  const gateway = await startGateway(settings, { name: 'gateway between servers', betweenServers: true });
  report.values.boundaryCall = await costOfCall(gateway, settings, report);
};

export const benchProtected: Bench = async (settings, report) => {
  const variant = { name: 'gateway with TLS and protection', secure: true, users: SESSIONS };
  // Half the rate, so that one core of signalling is enough on a small machine.
  const slower = { ...settings, rate: settings.rate / 2 };
  report.values.protectedCall = await costOfCall(await startGateway(settings, variant), slower, report);
};

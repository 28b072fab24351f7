/** CPU for a whole call, beside Kamailio and bare drachtio. */
import { NO_DRACHTIO } from '../test/support/drachtio-server.js';
import { Load, describeCalls } from './load/load.js';
import { startDrachtio } from './subjects/drachtio.js';
import { startGateway } from './subjects/gateway.js';
import { KAMAILIO, RTPENGINE, startKamailio, startRtpengine } from './subjects/kamailio.js';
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

export const CALLS_A_SECOND = 300;
export const HOLD_MS = 1000;
export const SESSIONS = 1000;

/** Stops the subject afterwards. Gives ms, or NaN, which meets no target, unless every call completed. */
export function costOfCall(subject: Subject, settings: Settings, report: Report, sessions = SESSIONS) {
  return owning(async (own) => {
    own(subject);
    const load = own(await Load.start(1, subject));
    await load.run('establish', sessions);
    await load.run('startCalls', CALLS_A_SECOND, HOLD_MS);
    await pause(settings.warmUpSeconds);
    const { ms } = await cpuForEach(
      subject,
      async () => (await load.run('counts')).completed,
      settings.seconds,
    );
    const counts = await load.run('finish');
    report.figure(`${subject.name}: ${ms.toFixed(3)} ms a call; ${describeCalls(counts)}`);
    return counts.completed === counts.started ? ms : NaN;
  });
}

let baseline: Promise<number> | undefined;

/** The gateway's cost with default settings. It is measured once for all the benchmarks that compare with it. */
export function baselineCost(settings: Settings, report: Report) {
  return (baseline ??= startGateway(settings).then((gateway) => costOfCall(gateway, settings, report)));
}

export const benchCall: Bench = async (settings, report) => {
  const cost = async (subject: Promise<Subject>) => costOfCall(await subject, settings, report);
  const gateway = await baselineCost(settings, report);
  if (KAMAILIO)
    atMost(report, "a call beside Kamailio's", gateway / (await cost(startKamailio(settings))), 3);
  else report.skipped('Kamailio is not installed');
  if (RTPENGINE) {
    const ratio = gateway / (await cost(startRtpengine(settings)));
    report.figure(`a call beside that of Kamailio with rtpengine: ${ratio.toFixed(2)} times`);
  } else report.skipped('Kamailio with rtpengine is not installed');
  if (NO_DRACHTIO) report.skipped(NO_DRACHTIO);
  else atMost(report, "a call beside bare drachtio's", gateway / (await cost(startDrachtio())), 0.5);
};

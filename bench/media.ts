/** CPU for a speech packet, the delay of floor messages under load, and loss at many streams, beside rtpengine. */
import { HOLD_MS } from './call.js';
import { Load, describeCalls } from './load/load.js';
import { PACKETS_A_SECOND } from './load/speech.js';
import { startGateway } from './subjects/gateway.js';
import { RTPENGINE, startRtpengine } from './subjects/kamailio.js';
import { SUBJECT_HOST, SUBJECT_PORT, type Subject } from './subjects/subject.js';
import {
  cpuForEach,
  legsThatFit,
  medianOfThree,
  owning,
  pause,
  type Bench,
  type Report,
  type Settings,
} from './support/bench.js';

const CALLS_A_SECOND = 100;
const PROBED_CALLS = 20;
/** Each draws an answer, which is timed too. */
const REQUESTS_A_SECOND = 200;
/** Speech and floor control have no timers to wait out. */
const LONGEST_WARM_UP_SECONDS = 10;
const MANY_STREAMS = { process: 1500, kernel: 5000 };
/** A generator that sent less of its load than this has not shown that the subject carries it. */
const LEAST_SHARE_SENT = 0.99;

const percentile = (sorted: number[], share: number) => sorted[Math.ceil(sorted.length * share) - 1];

async function costOfPacket(talkers: Load, pids: number[], { seconds }: Settings) {
  await pause(1);
  const { ms, machineMs } = await cpuForEach(pids, async () => (await talkers.run('counts')).heard, seconds);
  return { µs: ms * 1000, machineµs: machineMs * 1000 };
}

/** What the whole machine spends on a packet that goes straight from one of the generator's sockets to the other. */
function generatorsOwnCost(settings: Settings, report: Report) {
  return owning(async (own) => {
    const talkers = own(await Load.start(1, { calls: 'plain', host: SUBJECT_HOST, port: SUBJECT_PORT }));
    await talkers.run('startDirectSpeech', settings.streams);
    const { machineµs } = await costOfPacket(talkers, [], settings);
    report.figure(`no relay: ${machineµs.toFixed(1)} µs of the whole machine a speech packet`);
    return machineµs;
  });
}

/** The 99th percentile of the delay that the subject adds, or NaN if anything was lost. */
function floorDelay(subject: Subject, { warmUpSeconds, seconds }: Settings, report: Report) {
  return owning(async (own) => {
    const [callers, probe] = (await Promise.all([2, 3].map((n) => Load.start(n, subject)))).map(own);
    await probe.run('hold', PROBED_CALLS);
    await callers.run('establish', 4 * CALLS_A_SECOND);
    const warmUp = Math.min(warmUpSeconds, LONGEST_WARM_UP_SECONDS);
    await Promise.all([
      callers.run('warmUp', CALLS_A_SECOND, HOLD_MS, warmUp),
      probe.run('probeFloor', REQUESTS_A_SECOND, warmUp),
    ]);
    let lost = 0;
    const delays = await medianOfThree(async () => {
      const floor = await probe.run('probeFloor', REQUESTS_A_SECOND, seconds);
      const added = (share: number) => percentile(floor.relayed, share) - percentile(floor.direct, 0.5);
      lost += floor.lost;
      return { median: added(0.5), p90: added(0.9), p99: added(0.99), longest: added(1) };
    });
    const calls = await callers.run('finish');
    const text = Object.entries(delays).map(([name, ms]) => `${ms.toFixed(2)} ms ${name}`);
    report.figure(
      `${subject.name}: floor messages delayed by ${text.join(', ')}; ${lost} lost; ${describeCalls(calls)}`,
    );
    return lost === 0 && calls.completed === calls.started ? delays.p99 : NaN;
  });
}

/** The packets lost since speech began, or NaN if the generator could not keep up. */
async function lossAt(streams: number, talkers: Load, subject: Subject, settings: Settings, report: Report) {
  await talkers.run('hold', streams / 2);
  await talkers.run('startSpeech');
  await pause(1);
  const [before, start] = [await talkers.run('counts'), performance.now()];
  const { machineMs } = await cpuForEach(
    [],
    async () => (await talkers.run('counts')).heard,
    settings.seconds,
  );
  const sent = (await talkers.run('counts')).spoken - before.spoken;
  const share = sent / ((streams * PACKETS_A_SECOND * (performance.now() - start)) / 1000);
  const { spoken, heard } = await talkers.run('finish');
  report.figure(
    `${subject.name}: at ${streams} streams, ${spoken - heard} of ${spoken} packets lost; ` +
      `${(share * 100).toFixed(0)}% of the load was sent; ${(machineMs * 1000).toFixed(1)} µs a packet with the generator`,
  );
  return share < LEAST_SHARE_SENT ? NaN : spoken - heard;
}

function measure(subject: Subject, settings: Settings, report: Report, manyStreams?: number) {
  return owning(async (own) => {
    own(subject);
    const talkers = own(await Load.start(1, subject));
    await talkers.run('hold', settings.streams / 2);
    await talkers.run('startSpeech');
    const packet = await costOfPacket(talkers, subject.pids, settings);
    const costs = `${packet.µs.toFixed(1)} µs a speech packet, ${packet.machineµs.toFixed(1)} µs of the whole machine`;
    report.figure(`${subject.name}: ${costs}`);
    const p99 = await floorDelay(subject, settings, report);
    await talkers.run('finish');
    if (manyStreams === undefined) return { ...packet, p99 };
    // A call has two legs, and carries two streams.
    const streams = 2 * Math.floor(legsThatFit(manyStreams, 'streams', report) / 2);
    return { ...packet, p99, streams, lost: await lossAt(streams, talkers, subject, settings, report) };
  });
}

export const benchMedia: Bench = async (settings, report) => {
  const { values } = report;
  const generator = await generatorsOwnCost(settings, report);
  const plain = await measure(await startGateway(settings), settings, report, MANY_STREAMS.process);
  Object.assign(values, { packet: plain.µs, floor: plain.p99, streams: plain.streams, lost: plain.lost });

  if (!RTPENGINE) report.skipped('Kamailio with rtpengine is not installed');
  else {
    const peer = await measure(await startRtpengine(settings), settings, report);
    Object.assign(values, {
      peerPacket: peer.µs,
      peerMachinePacket: peer.machineµs - generator,
      peerFloor: peer.p99,
    });
  }

  // Last, since entries that a gateway left in the kernel would take the next subject's packets.
  if (settings.noKernel) report.skipped(`forwarding in the kernel: ${settings.noKernel}`);
  else {
    const gateway = await startGateway(settings, { name: 'gateway with the kernel', kernel: true });
    const { machineµs, p99, streams, lost } = await measure(gateway, settings, report, MANY_STREAMS.kernel);
    Object.assign(values, {
      kernelPacket: machineµs - generator,
      kernelFloor: p99,
      kernelStreams: streams,
      kernelLost: lost,
    });
  }
};

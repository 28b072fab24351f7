/** Works out from a capture's RTP what the relay reports of a live call, with the relay's own meter. */
import { SpeechMeter } from '../../floor-relay/speech/meter.js';
import type { Side } from '../../mcptt/call.js';
import type { Endpoint } from '../../runtime/address.js';
import type { LegSpeech, SpeechBurst, SpeechDrops } from '../../telemetry/events.js';
import { otherSide } from '../parties.js';
import { readFloor } from '../readings.js';
import { bytesOf, type Burst } from '../trace.js';
import type { CapturedTrace, SpeechEnds } from './captured-trace.js';
import { place, type RtpFlows, type RtpPacket } from './rtp-flows.js';

/** A packet that is passed on leaves within this, even if it was held for an Acknowledge. */
const LONGEST_RELAY_MS = 12_000;

interface LegPackets {
  readonly local: Endpoint;
  readonly signalled: Endpoint | undefined;
  readonly ends: SpeechEnds;
  readonly incoming: readonly RtpPacket[];
  readonly outgoing: readonly RtpPacket[];
}

/** `known` holds every place that some SDP in the capture names. */
function packetsOf(
  trace: CapturedTrace,
  ends: SpeechEnds,
  flows: RtpFlows,
  known: ReadonlySet<string>,
): LegPackets | undefined {
  const until = trace.endedAt ?? Infinity;
  const [local, signalled] = [ends.local, ends.remote].map(
    (list) => list.findLast(({ at }) => at <= until)?.end,
  );
  if (!local) return undefined;
  const [ours, theirs] = [ends.local, ends.remote].map(
    (list) => new Set(list.map(({ end }) => place(end))),
  ) as [Set<string>, Set<string>];
  // Either end may be behind NAT, so one end in the SDP is enough, unless the other is another call's.
  const runs = (from: string, to: string, sources: Set<string>, sinks: Set<string>): boolean =>
    (sinks.has(to) && (sources.has(from) || !known.has(from))) || (sources.has(from) && !known.has(to));
  const incoming: RtpPacket[][] = [];
  const outgoing: RtpPacket[][] = [];
  for (const flow of new Set([...ours, ...theirs].flatMap((end) => flows.touching(end)))) {
    const [from, to] = [place(flow.from), place(flow.to)];
    const list = runs(from, to, theirs, ours)
      ? incoming
      : runs(from, to, ours, theirs)
        ? outgoing
        : undefined;
    const packets = list ? flow.between(trace.startedAt, until) : [];
    flow.claimed += packets.length;
    list?.push(packets);
  }
  const inOrder = (lists: RtpPacket[][]): RtpPacket[] => lists.flat().sort((a, b) => a.at - b.at);
  return { local, signalled, ends, incoming: inOrder(incoming), outgoing: inOrder(outgoing) };
}

/**
 * Whether, and when, a packet left on the other leg. The gateway keeps the header, so its packets are matched one by
 * one. Another product may write its own, and then anything that leaves just afterwards counts.
 */
function relayTimes(
  incoming: readonly RtpPacket[],
  outgoing: readonly RtpPacket[],
): (packet: RtpPacket) => number | undefined {
  const identity = ({ header }: RtpPacket): string => header.toString('latin1', 2);
  const left = new Map(outgoing.map((packet) => [identity(packet), packet.at]));
  if (outgoing.length === 0 || incoming.some((packet) => left.has(identity(packet))))
    return (packet) => left.get(identity(packet));
  let next = 0;
  return ({ at }) => {
    while ((outgoing[next]?.at ?? Infinity) < at) next++;
    const after = outgoing[next]?.at ?? Infinity;
    return after - at < LONGEST_RELAY_MS ? after : undefined;
  };
}

/** The times at which the floor changed hands, as one side was told. */
function handOvers({ entries }: CapturedTrace, side: Side): number[] {
  const ends = (data: Buffer): boolean =>
    readFloor(data).some(({ message }) => message?.type === 'FloorIdle');
  return entries.flatMap((entry) =>
    entry.plane === 'floor' && entry.side === side && ends(bytesOf(entry)) ? entry.at : [],
  );
}

function measureLeg(
  trace: CapturedTrace,
  side: Side,
  leg: LegPackets,
  other: LegPackets | undefined,
): { speech: LegSpeech; bursts: Burst[] } {
  const { local, signalled, ends, incoming, outgoing } = leg;
  const bursts: SpeechBurst[] = [];
  const meter = new SpeechMeter((burst) => bursts.push(burst));
  meter.clockRates = ends.clockRates;
  const relayedAt = relayTimes(incoming, other?.outgoing ?? []);
  const left = incoming.map(relayedAt);
  const taken = incoming.flatMap(({ from }, index) => (left[index] === undefined ? [] : from));
  const accepted = new Set([...ends.remote.map(({ end }) => end), ...new Set(taken)].map(place));
  const breaks = incoming.length === 0 ? [] : handOvers(trace, side);
  let stray: SpeechDrops | undefined;
  for (const [index, { at, header, from }] of incoming.entries()) {
    const leftAt = left[index];
    // With no second leg, nothing shows whether speech from elsewhere was taken.
    if (other && leftAt === undefined && !accepted.has(place(from))) {
      const { count = 0, firstAt = at } = stray ?? {};
      stray = {
        reason: 'unexpected-source',
        count: count + 1,
        firstAt,
        lastAt: at,
        source: from,
        expected: signalled,
      };
      continue;
    }
    for (; (breaks[0] ?? Infinity) < at; breaks.shift()) meter.endBurst();
    const burst = meter.count(header, from, at);
    if (leftAt !== undefined) burst.noteRelayed(leftAt);
  }
  meter.endBurst();
  const peer = trace.legs.find((each) => each.side === side)?.peer ?? '';
  const latched = bursts.at(-1)?.source;
  return {
    speech: {
      peer,
      local,
      signalled,
      latched,
      ...meter.totals(),
      sent: outgoing.length,
      drops: stray ? [stray] : [],
    },
    bursts: bursts.map((burst) => ({ side, burst })),
  };
}

export function measureSpeech(traces: readonly CapturedTrace[], flows: RtpFlows): void {
  const allEnds = traces.flatMap(({ speechEnds }) => Object.values(speechEnds));
  const known = new Set(
    allEnds.flatMap(({ local, remote }) => [...local, ...remote].map(({ end }) => place(end))),
  );
  for (const trace of traces.filter(({ kind }) => kind === 'call')) {
    const [client, server] = [trace.speechEnds.client, trace.speechEnds.server].map(
      (ends) => ends && packetsOf(trace, ends, flows, known),
    );
    if ((!client && !server) || trace.establishedAt === undefined) continue;
    const legs = { client, server };
    const [ofClient, ofServer] = (['client', 'server'] as const).map((side) => {
      const leg = legs[side];
      return leg && measureLeg(trace, side, leg, legs[otherSide(side)]);
    });
    trace.bursts = [...(ofClient?.bursts ?? []), ...(ofServer?.bursts ?? [])];
    // With one leg, the far talkers' speech is what that leg sends on.
    const only = client && server ? undefined : (client ?? server);
    if (only) {
      const turned = { ...only, incoming: only.outgoing, outgoing: [] };
      const side = client ? 'client' : 'server';
      const { bursts } = measureLeg(trace, side, turned, undefined);
      trace.bursts.push(...bursts.map(({ burst }) => ({ side: otherSide(side), burst })));
    }
    trace.speech = {
      client: ofClient?.speech,
      server: ofServer?.speech,
      countedUntil: flows.fullAt ?? trace.watchedUntil,
      mayBeFiltered: flows.packets === 0,
    };
  }
}

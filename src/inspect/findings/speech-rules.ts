/** Why someone heard nothing, or heard badly. These compare who held the floor with the packets that were counted. */
import type { Side } from '../../mcptt/call.js';
import { formatHostPort, type Endpoint } from '../../runtime/address.js';
import type { LegSpeech } from '../../telemetry/events.js';
import { nounOf, otherSide } from '../parties.js';
import { agreedPayloadTypes } from '../payload-types.js';
import type { Reading } from '../readings.js';
import type { Trace } from '../trace.js';
import type { Turn } from '../turns.js';
import type { CallObservation } from './rule.js';

/** Speech is hard to follow from about here. A few packets prove nothing. */
const HEAVY_LOSS = 0.05;
const FEWEST_PACKETS = 5;
const SIDES = ['client', 'server'] as const;

interface Evidence {
  readonly trace: Trace;
  readonly readings: readonly Reading[];
  readonly turns: readonly Turn[];
}

const show = (end: Endpoint | undefined): string => (end ? formatHostPort(end.address, end.port) : 'nowhere');
const strays = (leg: LegSpeech | undefined): LegSpeech['drops'][number] | undefined =>
  leg?.drops.find(({ reason }) => reason === 'unexpected-source');

/** Speech arrived and went no further. */
function notRelayed({ trace }: Evidence, turn: Turn, held: string): CallObservation {
  const [from, to] = [turn.from, turn.until ?? Infinity];
  const drops = SIDES.flatMap((side) =>
    (trace.speech?.[side]?.drops ?? []).map((drop) => ({ side, ...drop })),
  );
  const drop = drops.find(
    ({ reason, firstAt, lastAt }) => reason !== 'unexpected-source' && firstAt <= to && lastAt >= from,
  );
  const listener = otherSide(turn.side);
  const packets = `${turn.speech?.packets} speech packets came, and none was passed on${drop ? ` (${drop.reason})` : ''}`;
  const isListeners = drop?.side === listener || trace.speech?.[listener]?.signalled === undefined;
  return {
    code: 'no-speech',
    side: isListeners ? listener : turn.side,
    blamesMiddle: !isListeners,
    rung: turn.rung,
    detail: `${held}. ${packets}.`,
    advice: isListeners
      ? `Check the address and the direction in the SDP of ${nounOf(trace, listener)}.`
      : 'Check whether the policy makes this user listen only.',
  };
}

function* silences(evidence: Evidence): Iterable<CallObservation> {
  const { trace, turns } = evidence;
  for (const turn of turns.filter(({ silent }) => silent)) {
    const { who, side, from, until = trace.watchedUntil, rung } = turn;
    const held = `${who} held the floor for ${((until - from) / 1000).toFixed(1)} s`;
    if (turn.speech?.packets) {
      yield notRelayed(evidence, turn, held);
      continue;
    }
    const leg = trace.speech?.[side];
    const source = nounOf(trace, side);
    const filtered = trace.speech?.mayBeFiltered
      ? ' The capture holds no RTP at all, so check its filter too.'
      : '';
    yield strays(leg)
      ? { code: 'no-speech', side, rung, detail: `${held}, and no speech from ${source} was accepted.` }
      : {
          code: 'no-speech',
          side,
          rung,
          detail: `${held}, and no speech came from ${source}.`,
          advice: `Check the talker's microphone, and that no firewall or NAT stops UDP from ${show(leg?.signalled)} to ${show(leg?.local)}.${filtered}`,
        };
  }
}

function* wrongSources({ trace, turns }: Evidence, side: Side, leg: LegSpeech): Iterable<CallObservation> {
  const stray = strays(leg);
  const unheard = turns.find((turn) => turn.side === side && turn.silent);
  // A scanner's stray packet beside the party's own speech harms nobody.
  if (!stray || (stray.count < FEWEST_PACKETS && !unheard)) return;
  yield {
    code: 'unexpected-speech-source',
    side,
    rung: unheard?.rung,
    detail: `${stray.count} speech packets came from ${show(stray.source)} and were dropped. They were expected from ${show(stray.expected ?? leg.signalled)}.`,
    advice: `If that is ${nounOf(trace, side)} behind NAT or on a second interface, correct the address in its SDP, or add the address to the peer's sources and set behind-nat.`,
  };
}

function* oneWay(
  { trace, readings, turns }: Evidence,
  side: Side,
  leg: LegSpeech,
): Iterable<CallObservation> {
  if (leg.received > 0 || leg.sent === 0 || strays(leg)) return;
  const who = nounOf(trace, side);
  const unheard = turns.find((turn) => turn.side === side && turn.silent);
  if (unheard) {
    yield {
      code: 'one-way-speech',
      side,
      rung: unheard.rung,
      detail: `${leg.sent} speech packets went to ${who}, and none came back while it held the floor.`,
      advice: `A firewall or NAT probably passes UDP one way only. Open the path from ${show(leg.signalled)} to ${show(leg.local)}.`,
    };
  }
  // A server may keep floor control and speech on different hosts. A handset cannot.
  const isHandset = side === 'client' && trace.legs.every(({ role }) => role !== 'participating');
  const floor = readings.find(
    (each) => each.plane === 'floor' && each.side === side && each.direction === 'in',
  );
  if (unheard || !isHandset || leg.latched || !floor || floor.remote.address === leg.signalled?.address)
    return;
  yield {
    code: 'one-way-speech',
    side,
    rung: floor.key,
    detail: `${leg.sent} speech packets went to ${show(leg.signalled)}, as the client's SDP asks, but its floor control comes from ${floor.remote.address}.`,
    advice:
      'It is behind NAT and has sent nothing from its speech port. Turn on ICE or RTP keep-alives in the client.',
  };
}

function* losses({ trace, turns }: Evidence, side: Side): Iterable<CallObservation> {
  for (const { burst } of trace.bursts.filter((each) => each.side === side)) {
    const { lost = 0, packets, source, startedAt } = burst;
    if (lost < FEWEST_PACKETS || lost / (lost + packets) < HEAVY_LOSS) continue;
    yield {
      code: 'heavy-loss',
      side,
      rung: turns.findLast(({ from }) => from <= startedAt)?.rung,
      detail: `${lost} of ${lost + packets} speech packets (${Math.round((100 * lost) / (lost + packets))}%) from ${show(source)} never came.`,
      advice: `Check radio coverage, congestion and QoS marking on the path from ${nounOf(trace, side)}.`,
    };
  }
}

function* wrongTypes({ trace, readings }: Evidence, side: Side, leg: LegSpeech): Iterable<CallObservation> {
  if (leg.payloadTypes.length === 0 || trace.gap) return;
  const agreed = agreedPayloadTypes(readings);
  const wrong = leg.payloadTypes.filter((type) => !agreed.has(type));
  // A keep-alive may use a payload type that nobody agreed to (RFC 6263 4.6).
  const isKeepAlive = wrong.length < leg.payloadTypes.length || leg.received < FEWEST_PACKETS;
  if (agreed.size === 0 || wrong.length === 0 || (isKeepAlive && !hasBurstOf(trace, side, wrong))) return;
  yield {
    code: 'payload-type-not-agreed',
    side,
    detail: `Speech came with payload type ${wrong.join(', ')}. The SDP agreed on ${[...agreed].join(', ')}.`,
    advice: `The listener will discard it. Set ${nounOf(trace, side)} to send with the number that was agreed.`,
  };
}

function hasBurstOf({ bursts }: Trace, side: Side, types: readonly number[]): boolean {
  return bursts.some(
    ({ side: from, burst }) =>
      from === side &&
      burst.packets >= FEWEST_PACKETS &&
      burst.payloadTypes.every((type) => types.includes(type)),
  );
}

export function* findSpeechFaults(evidence: Evidence): Iterable<CallObservation> {
  yield* silences(evidence);
  for (const side of SIDES) {
    const leg = evidence.trace.speech?.[side];
    if (leg) for (const rule of [wrongSources, oneWay, losses, wrongTypes]) yield* rule(evidence, side, leg);
  }
}

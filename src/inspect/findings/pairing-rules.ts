/** Questions that got no answer, and answers to no question. */
import { ACK_BIT, fieldValue, messageTitle } from '../../floor-relay/codec/index.js';
import { isDownlink, type FloorReading, type Reading, type SipReading } from '../readings.js';
import { methodOf, sdpOf, succeeded } from '../sip-reading.js';
import type { Trace } from '../trace.js';
import type { Observation } from './rule.js';

/** Over three times the 300 ms that TS 22.179 6.15 allows from pressing the key to permission to speak. */
const FLOOR_WAIT_MS = 1000;
/** T2: by then a request has been sent four times. */
const SIP_WAIT_MS = 4000;
/** A question that had to be put this often went unanswered, however short its sender's timer. */
const MOST_SENDS = 3;

interface Question {
  readonly topic: string;
  readonly observation: Observation;
  /** The end of the call excuses the answer. */
  readonly lapses: boolean;
}

interface Step {
  readonly asks?: readonly (Question | false | undefined)[];
  /** Topics that it answers. */
  readonly answers?: readonly string[];
  /** A topic that its own sender no longer wants an answer on. */
  readonly withdraws?: string;
}

const CHECK_FLOOR_PATH = "Check that no firewall stops UDP to or from the party's floor control port.";
const CHECK_SIP_PATH = 'Check that the party is running, and that no firewall or NAT stops SIP either way.';

const IMPLICIT_GRANT: Question = {
  topic: 'floor',
  observation: {
    code: 'grant-never-came',
    detail: 'The answer accepted an implicit floor request, and no grant, denial or place in the queue came.',
    advice: CHECK_FLOOR_PATH,
  },
  lapses: true,
};

function floorStep({ message }: FloorReading): Step {
  if (!message) return {};
  const title = messageTitle(message.type);
  const ack: Question | false = message.ackRequired && {
    topic: `ack ${message.subtype & ~ACK_BIT}`,
    observation: {
      code: 'missing-floor-ack',
      detail: `${title} asked for a Floor Ack, and none came.`,
      remedy: 'floor: { acks: { answers: false } }',
    },
    lapses: true,
  };
  switch (message.type) {
    case 'Connect':
    case 'Disconnect': {
      const code = message.type === 'Connect' ? 'connect-unacknowledged' : 'disconnect-unacknowledged';
      const detail = `${title} got no Acknowledge.`;
      const observation = { code, detail, remedy: 'signalling: { pre-established: false }' } as const;
      return {
        asks: [message.ackRequired && { topic: title, observation, lapses: message.type === 'Connect' }],
      };
    }
    case 'Acknowledge':
      return { answers: ['Connect', 'Disconnect'] };
    case 'FloorRequest': {
      const detail = 'A Floor Request got no Floor Granted, Floor Deny or place in the queue.';
      return {
        asks: [
          {
            topic: 'floor',
            observation: { code: 'grant-never-came', detail, advice: CHECK_FLOOR_PATH },
            lapses: true,
          },
        ],
      };
    }
    case 'FloorGranted':
    case 'FloorDeny':
    case 'FloorTaken':
    case 'FloorQueuePositionInfo':
      return { asks: [ack], answers: ['floor'] };
    case 'FloorRelease':
      return { asks: [ack], withdraws: 'floor' };
    case 'FloorAck':
      return { answers: [`ack ${fieldValue(message, 'messageType')?.type}`] };
    default:
      return { asks: [ack] };
  }
}

function sipStep(reading: SipReading): Step {
  if (!reading.envelope) return {};
  const { callId, sequence, method } = reading.envelope;
  const [response, ack] = [`${callId} ${sequence} ${method}`, `${callId} ${sequence} ACK`];
  if (method === 'ACK') return { answers: [ack] };
  if (methodOf(reading) !== undefined) {
    const observation = {
      code: 'request-unanswered',
      detail: `${method} got no response.`,
      advice: CHECK_SIP_PATH,
    } as const;
    return { asks: [{ topic: response, observation, lapses: false }] };
  }
  const observation = {
    code: 'missing-sip-ack',
    detail: 'The 200 to an INVITE got no ACK.',
    advice: CHECK_SIP_PATH,
  } as const;
  return {
    asks: [method === 'INVITE' && succeeded(reading) && { topic: ack, observation, lapses: false }],
    answers: [response],
  };
}

/** Each request whose answer accepts an implicit floor request without granting it (TS 24.380 14.3.5), and when. */
function implicitRequests(trace: Trace, readings: readonly Reading[]): Map<Reading, number> {
  const requests = new Map<Reading, number>();
  for (const reading of trace.kind === 'call' ? readings : []) {
    if (reading.plane !== 'sip' || reading.request?.envelope?.toTag !== '' || !isDownlink(reading)) continue;
    const parameters = succeeded(reading) ? sdpOf(reading)?.floor?.floorParameters : undefined;
    if (parameters?.implicitRequest && !parameters.granted) requests.set(reading.request, reading.at);
  }
  return requests;
}

/** Each message whose receiver owed an answer and gave none. */
export function* findSilences(trace: Trace, readings: readonly Reading[]): Generator<[Reading, Observation]> {
  const { endedAt = Infinity, watchedUntil, gap } = trace;
  const open = new Map<string, { reading: Reading; question: Question; sends: number }>();
  const implicit = implicitRequests(trace, readings);
  const hasBothLegs = new Set(readings.map(({ side }) => side)).size === 2;

  function* settle(key: string, at: number): Generator<[Reading, Observation]> {
    const asked = open.get(key);
    open.delete(key);
    if (!asked) return;
    const { reading, question, sends } = asked;
    if (gap && reading.at <= gap.until && at >= gap.from) return;
    const since = Math.max(reading.at, implicit.get(reading) ?? 0);
    const waited = Math.min(at, question.lapses ? endedAt : at) - since;
    const isSip = reading.plane === 'sip' && question.topic !== 'floor';
    if (waited > (isSip ? SIP_WAIT_MS : FLOOR_WAIT_MS) || (!isSip && sends >= MOST_SENDS)) {
      yield [reading, question.observation];
    }
  }

  for (const reading of readings) {
    const { side, direction, at } = reading;
    const {
      asks = [],
      answers = [],
      withdraws,
    } = reading.plane === 'sip' ? sipStep(reading) : floorStep(reading);
    for (const topic of answers) open.delete(`${side} ${direction === 'in' ? 'out' : 'in'} ${topic}`);
    if (withdraws !== undefined) yield* settle(`${side} ${direction} ${withdraws}`, at);
    // What the middle passed on is for the far end to answer.
    if ((direction === 'in' && hasBothLegs) || at > endedAt + FLOOR_WAIT_MS) continue;
    // A retransmission may cross the answer to the first.
    if (reading.plane === 'sip' && reading.repeat) continue;
    for (const question of [...asks, implicit.has(reading) && IMPLICIT_GRANT]) {
      if (!question) continue;
      const key = `${side} ${direction} ${question.topic}`;
      const earlier = open.get(key);
      if (earlier && reading.repeat) earlier.sends++;
      else {
        yield* settle(key, at);
        open.set(key, { reading, question, sends: 1 });
      }
    }
  }
  for (const key of [...open.keys()]) yield* settle(key, watchedUntil);
}

/** Each Floor Ack for a type of message that its sender was never sent. */
export function* findStrayAcks(
  trace: Trace,
  readings: readonly Reading[],
): Generator<[Reading, Observation]> {
  // With part of the call missing, what it acknowledges may be missing too.
  if (trace.gap || readings[0]?.plane !== 'sip') return;
  const received = new Set<string>();
  for (const reading of readings) {
    if (reading.plane !== 'floor' || reading.message?.app !== 'MCPT') continue;
    const { message, side, direction } = reading;
    received.add(`${side} ${direction === 'in' ? 'out' : 'in'} ${message.subtype & ~ACK_BIT}`);
    const type = message.type === 'FloorAck' ? fieldValue(message, 'messageType')?.type : undefined;
    if (type === undefined || received.has(`${side} ${direction} ${type}`)) continue;
    yield [
      reading,
      { code: 'stray-floor-ack', detail: `A Floor Ack names message type ${type}, which nobody sent it.` },
    ];
  }
}

/** Who held the floor when, as one leg of a call was told, and what speech came meanwhile. */
import { fieldValue, INDICATOR } from '../floor-relay/codec/index.js';
import type { Side } from '../mcptt/call.js';
import type { SpeechBurst } from '../telemetry/events.js';
import { isDownlink, type Reading } from './readings.js';
import { sdpOf, succeeded } from './sip-reading.js';
import type { Trace } from './trace.js';

export interface Turn {
  readonly who: string;
  /** The side that the talker's speech comes from. */
  readonly side: Side;
  /** The key of the message that began it. */
  readonly rung: string;
  readonly from: number;
  until?: number;
  end?: 'released' | 'revoked' | 'call ended';
  /** From the user's request to the grant. */
  readonly accessMs?: number;
  /** The part of that which was spent in the middle. */
  readonly gatewayMs?: number;
  /** Absent if speech was not counted. */
  speech?: Pick<SpeechBurst, 'packets' | 'relayed' | 'lost' | 'jitterMs'> &
    Partial<Pick<SpeechBurst, 'source'>> & {
      /** When speech was crossing. A talker may hold the floor for far longer. */
      readonly spans: readonly { readonly from: number; readonly until: number }[];
    };
  /** The talker had time to speak, and no speech got through. */
  silent?: boolean;
}

/** A shorter turn without speech is a tap on the key. */
const SHORTEST_SILENCE_MS = 1000;
/** Speech and floor control take different paths, so speech may come this long before the news of its talker. */
const EARLY_SPEECH_MS = 200;

function overlap(turn: Turn, { startedAt, endedAt }: SpeechBurst): number {
  return Math.min(endedAt, turn.until ?? Infinity) - Math.max(startedAt, turn.from);
}

function total(bursts: readonly SpeechBurst[]): NonNullable<Turn['speech']> {
  const figures = (key: 'packets' | 'relayed' | 'lost' | 'jitterMs'): number[] =>
    bursts.flatMap((burst) => burst[key] ?? []);
  const sum = (values: number[]): number => values.reduce((a, b) => a + b, 0);
  const [lost, jitter] = [figures('lost'), figures('jitterMs')];
  return {
    packets: sum(figures('packets')),
    relayed: sum(figures('relayed')),
    lost: lost.length === 0 ? undefined : sum(lost),
    jitterMs: jitter.length === 0 ? undefined : Math.max(...jitter),
    source: bursts.at(-1)?.source,
    spans: bursts.map(({ startedAt, firstRelayedAt = startedAt, endedAt }) => ({
      from: firstRelayedAt,
      until: Math.max(firstRelayedAt, endedAt),
    })),
  };
}

/** Each burst is counted with the turn that it overlaps most. One that spans several turns shows that none was silent. */
function addSpeech(trace: Trace, turns: readonly Turn[]): void {
  const { speech, bursts, burstsSince = 0, gap } = trace;
  if (!speech) return;
  const owned = new Map<Turn | undefined, SpeechBurst[]>();
  for (const { side, burst } of bursts) {
    let owner: Turn | undefined;
    for (const turn of turns) {
      if (turn.side === side && overlap(turn, burst) > (owner ? overlap(owner, burst) : -EARLY_SPEECH_MS))
        owner = turn;
    }
    owned.set(owner, [...(owned.get(owner) ?? []), burst]);
  }
  const hasBothLegs =
    trace.source === 'gateway' || (speech.client !== undefined && speech.server !== undefined);
  for (const turn of turns) {
    const spansGap = gap !== undefined && turn.from <= gap.until && (turn.until ?? Infinity) >= gap.from;
    if (turn.from < burstsSince || spansGap) continue;
    const own = owned.get(turn) ?? [];
    const shared = bursts.filter(
      ({ side, burst }) => side === turn.side && overlap(turn, burst) > EARLY_SPEECH_MS,
    );
    const { packets, relayed } = total([...own, ...shared.map(({ burst }) => burst)]);
    if (own.length > 0 || shared.length === 0) turn.speech = total(own);
    const heldMs = Math.min(turn.until ?? Infinity, speech.countedUntil) - turn.from;
    turn.silent = heldMs >= SHORTEST_SILENCE_MS && (hasBothLegs ? relayed : packets) === 0;
  }
}

export function findTurns(trace: Trace, readings: readonly Reading[]): Turn[] {
  const side = readings.some((reading) => reading.side === 'client') ? 'client' : 'server';
  const user = trace.facts.user ?? 'the user';
  const turns: Turn[] = [];
  const open = new Map<string, Turn>();
  let askedAt: number | undefined;

  const close = (at: number, end: Turn['end'], whose: (who: string) => boolean = () => true): void => {
    for (const [who, turn] of open) {
      if (!whose(who)) continue;
      turn.until = at;
      turn.end ??= end;
      open.delete(who);
    }
  };
  const begin = (who: string, { at, key: rung }: Reading, indicator = 0): void => {
    if ((indicator & (INDICATOR.dualFloor | INDICATOR.multiTalker)) === 0) {
      close(at, 'released', (other) => other !== who);
    }
    if (open.has(who)) return;
    const timed = trace.wire.accessTimes.find((time) => time.at === at);
    const turn: Turn = {
      who,
      side: who === user ? 'client' : 'server',
      rung,
      from: at,
      accessMs: who === user && askedAt !== undefined ? at - askedAt : undefined,
      gatewayMs: who === user && askedAt !== undefined ? timed?.gatewayMs : undefined,
    };
    if (who === user) askedAt = undefined;
    turns.push(turn);
    open.set(who, turn);
  };

  for (const reading of readings) {
    const { at } = reading;
    if (reading.side !== side || reading.repeat) continue;
    if (reading.plane === 'sip') {
      const parameters = trace.kind === 'call' ? sdpOf(reading)?.floor?.floorParameters : undefined;
      if (!isDownlink(reading) && reading.message?.kind === 'request' && parameters?.implicitRequest)
        askedAt = at;
      if (isDownlink(reading) && succeeded(reading) && parameters?.granted) begin(user, reading);
      continue;
    }
    const { message } = reading;
    const indicator = message && fieldValue(message, 'floorIndicator');
    switch (message?.type) {
      case 'FloorRequest':
        askedAt ??= at;
        break;
      case 'FloorGranted':
        begin(user, reading, indicator);
        break;
      case 'FloorTaken': {
        // Where several may talk, the list names them all. The user's own turn ends by a message of its own.
        const talkers = fieldValue(message, 'grantedUsers');
        if (talkers) close(at, 'released', (who) => who !== user && !talkers.includes(who));
        const newest = fieldValue(message, 'grantedPartyId') ?? (talkers?.length ? [] : 'undisclosed');
        for (const who of [talkers ?? [], newest].flat())
          begin(who, reading, talkers ? INDICATOR.multiTalker : indicator);
        break;
      }
      case 'FloorDeny':
        askedAt = undefined;
        break;
      case 'FloorRevoke': {
        const turn = open.get(user);
        if (turn) turn.end = 'revoked';
        break;
      }
      case 'FloorRelease':
        askedAt = undefined;
        close(at, 'released', (who) => who === user);
        break;
      case 'FloorReleaseMultiTalker':
        close(at, 'released', (who) => who === fieldValue(message, 'userId'));
        break;
      case 'FloorIdle':
        close(at, 'released');
        break;
      default:
    }
  }
  if (trace.endedAt !== undefined) close(trace.endedAt, 'call ended');
  addSpeech(trace, turns);
  return turns;
}

/** Who held the floor when, as one leg of a call was told. */
import { fieldValue, INDICATOR } from '../floor-relay/codec/index.js';
import { isDownlink, type Reading } from './readings.js';
import { sdpOf, succeeded } from './sip-reading.js';
import type { Trace } from './trace.js';

export interface Turn {
  readonly who: string;
  readonly from: number;
  until?: number;
  end?: 'released' | 'revoked' | 'call ended';
  /** From the user's request to the grant. */
  readonly accessMs?: number;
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
  const begin = (who: string, at: number, indicator = 0): void => {
    if ((indicator & (INDICATOR.dualFloor | INDICATOR.multiTalker)) === 0) {
      close(at, 'released', (other) => other !== who);
    }
    if (open.has(who)) return;
    const turn = {
      who,
      from: at,
      accessMs: who === user && askedAt !== undefined ? at - askedAt : undefined,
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
      if (isDownlink(reading) && succeeded(reading) && parameters?.granted) begin(user, at);
      continue;
    }
    const { message } = reading;
    const indicator = message && fieldValue(message, 'floorIndicator');
    switch (message?.type) {
      case 'FloorRequest':
        askedAt ??= at;
        break;
      case 'FloorGranted':
        begin(user, at, indicator);
        break;
      case 'FloorTaken':
        begin(fieldValue(message, 'grantedPartyId') ?? 'undisclosed', at, indicator);
        break;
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
  return turns;
}

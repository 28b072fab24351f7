import { DEFAULT_LIMITS } from '../../config/sections/limits.js';
import { decodeDatagram, type MessageType } from '../../floor-relay/codec/index.js';
import { NO_BODIES } from '../../mcptt/bodies.js';
import { parseMessage } from '../../sip/parser.js';
import type { FloorOnWire, Sink } from '../../telemetry/events.js';
import { FloorRecord, UserFloor } from '../peer/floor-record.js';
import { Log } from '../peer/log.js';
import { SipRecord, type Direction, type SipMatch } from '../peer/sip-record.js';

/** What crossed between the gateway and the controlling server. Directions are the server's. */
export class Boundary {
  constructor(
    readonly sip: Log<SipRecord>,
    readonly floor: Log<UserFloor>,
  ) {}

  toServer(match: SipMatch): Promise<SipRecord> {
    return this.sip.next(
      (record) => record.direction === 'in' && record.matches(match),
      `${String(match)} from the gateway`,
    );
  }

  fromServer(match: SipMatch): Promise<SipRecord> {
    return this.sip.next(
      (record) => record.direction === 'out' && record.matches(match),
      `${String(match)} from the server`,
    );
  }

  floorToServer(user: string, type: MessageType): Promise<FloorRecord> {
    return this.#nextFloor('in', user, type);
  }

  floorFromServer(user: string, type: MessageType): Promise<FloorRecord> {
    return this.#nextFloor('out', user, type);
  }

  async #nextFloor(direction: Direction, user: string, type: MessageType): Promise<FloorRecord> {
    const matches = ({ user: owner, record }: UserFloor): boolean =>
      owner === user && record.direction === direction && record.type === type;
    return (await this.floor.next(matches, `${type} ${direction === 'in' ? 'from' : 'for'} ${user}`)).record;
  }
}

/** For a server that is not the lab's, the record is the gateway's copy of what it sent and received. */
export function tapBoundary(patienceMs: number): { boundary: Boundary; sink: Sink } {
  const boundary = new Boundary(
    new Log('the server', patienceMs),
    new Log("the server's floor control", patienceMs),
  );
  const users = new Map<string, string>();
  const seen = new Set<string>();
  const reversed = (direction: Direction): Direction => (direction === 'in' ? 'out' : 'in');
  const onFloor = ({ activity, direction, bytes }: FloorOnWire): void => {
    const decoded = decodeDatagram(bytes);
    for (const message of 'error' in decoded ? [] : decoded.messages) {
      boundary.floor.add(
        new UserFloor(users.get(activity) ?? '', new FloorRecord(reversed(direction), message, bytes, bytes)),
      );
    }
  };
  const sink: Sink = (event) => {
    if (event.type === 'activity-described' && event.facts.user !== undefined)
      users.set(event.activity, event.facts.user);
    else if (event.type === 'floor' && event.side === 'server') onFloor(event);
    else if (event.type === 'sip' && event.interface === 'boundary') {
      const { direction, bytes, message = parseMessage(bytes, DEFAULT_LIMITS) } = event.traffic;
      const record = new SipRecord(reversed(direction), message, () => NO_BODIES, bytes);
      if (!seen.has(record.text)) boundary.sip.add(record);
      seen.add(record.text);
    }
  };
  return { boundary, sink };
}

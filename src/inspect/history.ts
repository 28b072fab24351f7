/** Live and recent activities, within bounds. On a call's path it only files what it is given, and parses nothing. */
import type { HistoryConfig } from '../config/sections/http.js';
import type { Side } from '../mcptt/call.js';
import type { Clock } from '../runtime/clock.js';
import { extend } from '../runtime/extend.js';
import type { SipTraffic } from '../sip/engine.js';
import type {
  ActivityFacts,
  ActivityLeg,
  Drop,
  Emit,
  Finding,
  FloorOnWire,
  PolicyDecision,
  Sink,
} from '../telemetry/events.js';
import { nameOf } from './parties.js';
import { Recording } from './recording.js';
import { Ring } from './ring.js';
import { Shelf } from './shelf.js';
import type { Entry, Packet, Trace, TraceKind } from './trace.js';

export type Timed<T> = T & { readonly at: number };

const RECENT_EVENTS = 1000;
/** How long a finished activity still gets the SIP of its Call-IDs: 64 × T1. */
const LINGER_MS = 32_000;
/** SIP that no activity has claimed yet. Claims come within the same turn of the event loop, or soon after. */
const UNCLAIMED_MESSAGES = 64;
const MOST_LEGS = 16;
const MOST_CALL_TYPES = 16;
const LONGEST_TEXT = 300;

interface Claim {
  readonly recording: Recording;
  readonly side: Side;
}

interface Unclaimed {
  readonly traffic: Omit<SipTraffic, 'bytes'>;
  readonly data: string;
  readonly at: number;
}

/** A bounded copy. A slice of a string would keep the whole message that it was cut from. */
function own(text: string): string {
  return ` ${text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}…` : text}`.slice(1);
}

function mergeFacts(known: ActivityFacts, news: ActivityFacts): ActivityFacts {
  return {
    user: news.user === undefined ? known.user : own(news.user),
    other: news.other === undefined ? known.other : own(news.other),
    group: news.group === undefined ? known.group : own(news.group),
    displayName: news.displayName === undefined ? known.displayName : own(news.displayName),
    callType: news.callType ?? known.callType,
    session: news.session ?? known.session,
  };
}

function isNewRequest(data: string): boolean {
  return !data.startsWith('SIP/') && !data.startsWith('ACK ') && !data.startsWith('CANCEL ');
}

function sipPacket(traffic: Unclaimed['traffic'], data: string, side: Side, at: number): Packet {
  const { direction, transport, local, remote } = traffic;
  return { type: 'packet', at, plane: 'sip', side, direction, transport, local, remote, data };
}

function floorPacket(event: FloorOnWire, at: number): Packet {
  const { side, direction, local, remote, serial, translatedFrom } = event;
  const data = event.bytes.toString('latin1');
  return {
    type: 'packet',
    at,
    plane: 'floor',
    side,
    direction,
    transport: 'udp',
    local,
    remote,
    data,
    serial,
    translatedFrom,
  };
}

export class History {
  readonly decisions = new Ring<Timed<PolicyDecision>>(RECENT_EVENTS);
  readonly findings = new Ring<Timed<Finding>>(RECENT_EVENTS);
  readonly drops = new Ring<Timed<Drop>>(RECENT_EVENTS);
  readonly #clock: Clock;
  readonly #emit: Emit | undefined;
  readonly #recordings = new Map<string, Recording>();
  readonly #claims = new Map<string, Claim[]>();
  #unclaimed: Unclaimed[] = [];
  /** Calls have shelves of their own, so that neither idle sessions nor a flood of requests can push them out. */
  readonly #shelves: Readonly<Record<'liveCalls' | 'liveOthers' | 'pastCalls' | 'pastOthers', Shelf>>;

  /** `emit` is given each access time as it is measured. */
  constructor(config: HistoryConfig, clock: Clock, emit?: Emit) {
    this.#clock = clock;
    this.#emit = emit;
    const shelf = (count: number, share: number, whenFull: 'forget' | 'shed'): Shelf =>
      new Shelf({
        count,
        bytes: config.megabytes * 2 ** 20 * share,
        whenFull,
        onForget: (recording) => this.#forget(recording),
      });
    this.#shelves = {
      liveCalls: shelf(config.live, 2 / 8, 'shed'),
      liveOthers: shelf(config.live, 1 / 8, 'shed'),
      pastCalls: shelf(config.calls, 4 / 8, 'forget'),
      pastOthers: shelf(config.calls, 1 / 8, 'forget'),
    };
  }

  readonly sink: Sink = (event, at) => {
    switch (event.type) {
      case 'sip':
        this.#onSip(event.traffic, at);
        return;
      case 'activity-started': {
        const recording = new Recording(event, at, this.#clock);
        this.#recordings.set(recording.id, recording);
        this.#shelfOf(recording).add(recording);
        return;
      }
      case 'policy-decision':
        this.decisions.push(extend(event, { at }));
        break;
      case 'finding':
        this.findings.push({ ...event, at });
        return;
      case 'drop':
        this.drops.push({ ...event, detail: event.detail && own(event.detail), at });
        break;
      case 'admin-action':
      case 'affiliation':
      case 'notice':
      case 'peer-health':
      case 'policy-loaded':
      case 'access-time':
        return;
      default:
    }
    const recording = event.activity === undefined ? undefined : this.#recordings.get(event.activity);
    if (!recording) return;
    switch (event.type) {
      case 'activity-described':
        recording.facts = mergeFacts(recording.facts, event.facts);
        if (event.facts.callType) {
          recording.callTypes = [
            ...recording.callTypes.slice(1 - MOST_CALL_TYPES),
            { at, callType: event.facts.callType },
          ];
        }
        return;
      case 'activity-leg':
        this.#onLeg(recording, event);
        return;
      case 'activity-established':
        recording.establishedAt ??= at;
        return;
      case 'activity-ended':
        if (recording.endedAt !== undefined) return;
        this.#shelfOf(recording).remove(recording);
        this.#dropAfterEnd(recording, at);
        recording.endedAt = at;
        recording.ending = { ...event, cause: own(event.cause) };
        this.#shelfOf(recording).add(recording);
        return;
      case 'speech-burst':
        recording.addBurst({ side: event.side, burst: event.burst });
        return;
      case 'speech-report':
        recording.noteSpeech(event);
        return;
      case 'floor':
        this.#add(recording, floorPacket(event, at));
        return;
      default:
        if (event.type === 'policy-decision' && (!event.allowed || event.watched)) recording.refusal = event;
        this.#add(recording, { type: 'note', at, event });
    }
  };

  trace(activity: string): Trace | undefined {
    return this.#recordings.get(activity);
  }

  /** Live and finished alike, newest first. */
  traces(kind?: TraceKind): Trace[] {
    const all = [...this.#recordings.values()].reverse();
    return kind === undefined ? all : all.filter((recording) => recording.kind === kind);
  }

  stats(): { readonly activities: number; readonly callIds: number; readonly bytes: number } {
    const bytes = Object.values(this.#shelves).reduce((sum, shelf) => sum + shelf.bytes, 0);
    return { activities: this.#recordings.size, callIds: this.#claims.size, bytes };
  }

  #shelfOf({ kind, endedAt }: Recording): Shelf {
    const { liveCalls, liveOthers, pastCalls, pastOthers } = this.#shelves;
    if (endedAt === undefined) return kind === 'call' ? liveCalls : liveOthers;
    return kind === 'call' ? pastCalls : pastOthers;
  }

  #add(recording: Recording, entry: Entry): void {
    const before = recording.bytes;
    recording.add(entry);
    this.#shelfOf(recording).grew(recording, recording.bytes - before);
    for (const time of entry.type === 'packet' ? recording.wire.note(entry) : []) {
      const [clientPeer, serverPeer] = [nameOf(recording, 'client'), nameOf(recording, 'server')];
      this.#emit?.({ type: 'access-time', activity: recording.id, clientPeer, serverPeer, ...time });
    }
  }

  #onSip(traffic: SipTraffic, at: number): void {
    const data = traffic.bytes.toString('latin1');
    const claims = this.#claims.get(traffic.callId);
    let taken = false;
    for (const { recording, side } of claims ?? []) {
      if (recording.endedAt !== undefined) {
        if (at - recording.endedAt > LINGER_MS) continue;
        // From its next request on, a session's dialog has nothing more of a call that has left the session.
        if (taken && isNewRequest(data)) {
          this.#release(recording, traffic.callId);
          continue;
        }
      }
      taken = true;
      this.#add(recording, sipPacket(traffic, data, side, at));
    }
    if (taken) return;
    if (this.#unclaimed.length >= UNCLAIMED_MESSAGES) this.#unclaimed.shift();
    const { direction, transport, local, remote, callId } = traffic;
    this.#unclaimed.push({ traffic: { direction, transport, local, remote, callId }, data, at });
  }

  /**
   * A call's end is reported late, after the relay's last events. Meanwhile its session's next request may have been
   * filed under the call too.
   */
  #dropAfterEnd(recording: Recording, endedAt: number): void {
    for (const { callId } of recording.legs) {
      if (this.#claims.get(callId)?.[0]?.recording === recording) continue;
      const isInDialog = (entry: Entry): entry is Packet =>
        entry.at > endedAt && entry.type === 'packet' && entry.plane === 'sip' && entry.data.includes(callId);
      const index = recording.entries.findIndex((entry) => isInDialog(entry) && isNewRequest(entry.data));
      if (index < 0) continue;
      recording.drop((entry, at) => at >= index && isInDialog(entry));
      this.#release(recording, callId);
    }
  }

  #onLeg(recording: Recording, event: ActivityLeg): void {
    const { side, peer, role, dialect } = event;
    const claims = this.#claims.get(event.callId) ?? [];
    if (claims.some((claim) => claim.recording === recording)) return;
    const callId = ` ${event.callId}`.slice(1);
    if (!recording.legs.some((leg) => leg.callId === callId))
      recording.legs.push({ side, peer, role, dialect, callId });
    const [surplus] = recording.legs.length > MOST_LEGS ? recording.legs.splice(2, 1) : [];
    if (surplus) this.#release(recording, surplus.callId);
    const live = claims.filter((claim) => claim.recording.endedAt === undefined);
    this.#claims.set(callId, [...live, { recording, side }]);

    const found = this.#unclaimed.filter((message) => message.traffic.callId === callId);
    if (found.length > 0) {
      this.#unclaimed = this.#unclaimed.filter((message) => !found.includes(message));
      for (const { traffic, data, at } of found) this.#add(recording, sipPacket(traffic, data, side, at));
    } else if (claims[0]) this.#takePendingRequest(recording, claims[0].recording, callId);
  }

  /** The request that made `recording` claim a Call-ID has been filed under an `earlier` claim. It is not yet answered. */
  #takePendingRequest(recording: Recording, earlier: Recording, callId: string): void {
    const index = earlier.entries.findLastIndex(
      (entry) => entry.type === 'packet' && entry.plane === 'sip' && !entry.data.startsWith('SIP/2.0 100 '),
    );
    const last = earlier.entries[index];
    if (
      last?.type !== 'packet' ||
      last.direction === 'out' ||
      !isNewRequest(last.data) ||
      !last.data.includes(callId)
    )
      return;
    const before = earlier.bytes;
    const entries = earlier.endedAt === undefined ? earlier.entries.slice(index) : earlier.takeFrom(index);
    this.#shelfOf(earlier).grew(earlier, earlier.bytes - before);
    for (const entry of entries)
      if (entry.type === 'packet' && entry.plane === 'sip') this.#add(recording, entry);
  }

  #forget(recording: Recording): void {
    this.#recordings.delete(recording.id);
    for (const { callId } of recording.legs) this.#release(recording, callId);
  }

  #release(recording: Recording, callId: string): void {
    const others = this.#claims.get(callId)?.filter((claim) => claim.recording !== recording) ?? [];
    if (others.length === 0) this.#claims.delete(callId);
    else this.#claims.set(callId, others);
  }
}

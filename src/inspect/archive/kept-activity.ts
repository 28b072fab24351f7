/** An activity as plain data, to be stored or sent to another node. */
import { redactFloor, redactSip } from '../../telemetry/redact.js';
import type { ActivityRecord } from '../record.js';
import { redacted } from '../redacted.js';
import { bytesOf, type Entry, type Packet, type Trace } from '../trace.js';

export interface Messages {
  readonly trace: Trace;
  /** The set-up of the pre-established session that carried it, whose SDP names its ports. */
  readonly sessionSetUp: readonly Packet[];
}

export interface KeptActivity {
  readonly record: ActivityRecord;
  /** Absent if only the record was kept. */
  readonly messages?: Messages;
}

/** A copy that no longer grows. It shares the entries, which never change. */
export function snapshotOf(trace: Trace): Trace {
  const { id, source, kind, procedure, origin, traceId, facts, callTypes, legs, startedAt, establishedAt } =
    trace;
  const { endedAt, ending, refusal, entries, gap, speech, bursts, burstsSince, watchedUntil } = trace;
  const { addresses, icids, accessTimes } = trace.wire;
  return {
    ...{ id, source, kind, procedure, origin, traceId, facts, callTypes, startedAt, establishedAt, endedAt },
    ...{ ending, refusal, gap, speech, bursts, burstsSince, watchedUntil },
    legs: [...legs],
    entries: [...entries],
    wire: { addresses, icids: [...icids], accessTimes: [...accessTimes] },
  };
}

function redactPacket(packet: Packet): Packet {
  const redact = packet.plane === 'sip' ? redactSip : redactFloor;
  return { ...packet, data: redact(bytesOf(packet)).toString('latin1') };
}

/** Takes a snapshot's messages. */
export function redactActivity({ record, messages }: KeptActivity): KeptActivity {
  if (!messages) return { record: redacted(record) };
  const { entries, ...rest } = messages.trace;
  const safe = (entry: Entry): Entry => (entry.type === 'packet' ? redactPacket(entry) : redacted(entry));
  return {
    record: redacted(record),
    messages: {
      trace: { ...redacted(rest), entries: entries.map(safe) },
      sessionSetUp: messages.sessionSetUp.map(redactPacket),
    },
  };
}

/** What the gateway counts. docs/reference/telemetry.md lists it. */
import type { Meter } from '@opentelemetry/api';
import type { Observer, TrackedActivity } from './activities.js';
import { verdictWord } from './audit/records.js';
import type { PeerHealth } from './events.js';
import { Instruments } from './instruments.js';

/** The gateway's own current numbers. They are read only when metrics are collected. */
export interface Gauges {
  readonly sessions: number;
  readonly calls: number;
  readonly subscriptions: number;
  readonly dialogs: number;
  readonly transactions: number;
  readonly connections: number;
  readonly portsInUse: number;
  readonly portsTotal: number;
  /** 1 or 0. */
  readonly storeUp: number;
  readonly nodes: number;
  /** These two count up from the start. */
  readonly speechPackets: number;
  readonly floorMessages: number;
}

export interface Metrics extends Observer {
  text(): Promise<string>;
  /** Counts what an output had no room for. */
  lost(output: 'log' | 'audit' | 'hep'): void;
}

/** 0.3 s and 1 s are the targets for access time in TS 22.179 6.15.3. */
const BUCKETS = [0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2.5, 5, 10, 30];

const GAUGES: readonly [keyof Gauges, string, string][] = [
  ['sessions', 'mcptt.sessions.active', 'Pre-established sessions'],
  ['calls', 'mcptt.calls.active', 'Calls in progress or being set up'],
  ['subscriptions', 'mcptt.subscriptions.active', 'Subscriptions being served'],
  ['dialogs', 'mcptt.sip.dialogs', 'SIP dialogs'],
  ['transactions', 'mcptt.sip.transactions', 'SIP transactions'],
  ['connections', 'mcptt.sip.connections', 'SIP connections'],
  ['portsInUse', 'mcptt.media.ports.in_use', 'Media ports in use'],
  ['portsTotal', 'mcptt.media.ports.capacity', 'Media ports in the configured range'],
  ['storeUp', 'mcptt.store.up', 'Whether the store takes writes'],
  ['nodes', 'mcptt.cluster.nodes', 'Nodes that this one can hand calls to, and itself'],
];

const serverOf = (activity: TrackedActivity): string => activity.legs.server?.peer ?? 'none';

function addReadings(instruments: Instruments, gauges: () => Gauges): void {
  for (const [key, name, help] of GAUGES) instruments.gauge(name, help, () => gauges()[key]);
  instruments.total('mcptt.speech.packets', 'Speech packets relayed', () => gauges().speechPackets);
  instruments.total('mcptt.floor.messages', 'Floor control messages relayed', () => gauges().floorMessages);
  instruments.gauge('process.resident_memory.bytes', 'Resident memory', () => process.memoryUsage.rss());
  instruments.total('process.cpu.seconds', 'Processor time, user and system', () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  });
}

export function createMetrics(gauges: () => Gauges, meter?: Meter): Metrics {
  const make = new Instruments(meter);
  const calls = make.counter('mcptt.calls', 'Calls that have ended', [
    'procedure',
    'peer',
    'urgency',
    'outcome',
  ]);
  const requests = make.counter('mcptt.requests', 'Sessions and other requests that have ended', [
    'procedure',
    'outcome',
  ]);
  const setUp = make.durations(
    'mcptt.call.setup',
    'From the request until the call can carry speech',
    ['procedure', 'peer'],
    BUCKETS,
  );
  const access = make.durations(
    'mcptt.floor.access',
    'From Floor Request to Floor Granted',
    ['peer', 'queued'],
    BUCKETS,
  );
  const accessTime = make.durations(
    'mcptt.access.time',
    'TS 22.179 KPI 1 and 2 at the gateway, whole and as its own share',
    ['kpi', 'part', 'peer', 'client_peer'],
    BUCKETS,
  );
  const bursts = make.counter('mcptt.talk_bursts', 'Turns to talk that have ended', ['peer', 'outcome']);
  const decisions = make.counter('mcptt.policy.decisions', 'Policy decisions', [
    'action',
    'verdict',
    'basis',
  ]);
  const shadows = make.counter(
    'mcptt.policy.shadow_differences',
    'Decisions that a shadow would have reversed',
    ['action', 'shadow_verdict'],
  );
  const loads = make.counter('mcptt.policy.loads', 'Attempts to load the policy', ['result']);
  const translations = make.counter('mcptt.translations', 'Changes made to messages in crossing', [
    'plane',
    'dialect',
    'entry',
  ]);
  const findings = make.counter('mcptt.findings', 'Speech faults and departures from the specification', [
    'peer',
    'code',
  ]);
  const drops = make.counter('mcptt.drops', 'Input that was thrown away', ['plane', 'reason']);
  const sip = make.counter('mcptt.sip.messages', 'SIP messages on the wire', ['interface', 'direction']);
  const lost = make.counter('mcptt.telemetry.lost', 'Records that an output had no room for', ['output']);

  const health = new Map<string, PeerHealth>();
  let policyStale = false;
  make.gauge(
    'mcptt.peer.up',
    "Whether a peer's address answers",
    () => Array.from(health.values(), ({ peer, address, up }) => [{ peer, address }, Number(up)]),
    ['peer', 'address'],
  );
  make.gauge('mcptt.policy.stale', 'Whether the policy files were refused when last read', () =>
    Number(policyStale),
  );
  addReadings(make, gauges);

  return {
    text: () => make.text(),
    lost: (output) => lost([output]),
    floorGranted(activity, { requestedAt, queued = false }, at) {
      if (requestedAt !== undefined) access([serverOf(activity), String(queued)], at - requestedAt);
    },
    burstEnded: (activity, _burst, outcome) => bursts([serverOf(activity), outcome]),
    event(event, at, activity) {
      switch (event.type) {
        case 'sip': {
          sip([event.interface, event.traffic.direction]);
          return;
        }
        case 'activity-established':
          if (activity?.start.kind !== 'call' || activity.establishedAt !== at) return;
          {
            setUp([activity.start.procedure, serverOf(activity)], at - activity.startedAt);
            return;
          }
        case 'activity-ended': {
          if (!activity) return;
          const { kind, procedure } = activity.start;
          if (kind !== 'call') {
            requests([procedure, event.outcome]);
            return;
          }
          calls([procedure, serverOf(activity), activity.facts.callType?.urgency ?? 'normal', event.outcome]);
          return;
        }
        case 'policy-decision':
          if (event.shadow) shadows([event.action, verdictWord(event.shadow.allowed)]);
          {
            decisions([event.action, verdictWord(event.allowed), event.basis]);
            return;
          }
        case 'policy-loaded':
          policyStale = event.faults.length > 0;
          {
            loads([policyStale ? 'refused' : 'loaded']);
            return;
          }
        case 'access-time': {
          const { kpi, serverPeer, clientPeer, totalMs, gatewayMs } = event;
          accessTime([kpi, 'total', serverPeer, clientPeer], totalMs);
          if (gatewayMs !== undefined) accessTime([kpi, 'gateway', serverPeer, clientPeer], gatewayMs);
          return;
        }
        case 'translation': {
          translations([event.plane, event.dialect, event.entry]);
          return;
        }
        case 'finding': {
          findings([event.peer, event.code]);
          return;
        }
        case 'drop': {
          drops([event.plane, event.reason], event.count);
          return;
        }
        case 'peer-health':
          health.set(`${event.peer} ${event.address}`, event);
          return;
        default:
          return;
      }
    },
  };
}

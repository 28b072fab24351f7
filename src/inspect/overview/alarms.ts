/** What is wrong with this node now, apart from any one call. */
import type { Clock } from '../../runtime/clock.js';
import type { Drop, PolicyLoaded, Sink } from '../../telemetry/events.js';
import type { Gauges } from '../../telemetry/metrics.js';
import { FAILURES } from '../verdict/failures.js';
import type { Problem } from '../verdict/problem.js';
import type { PeerFacts, PeerWatch } from './peer-watch.js';

export interface Alarm extends Problem {
  readonly severity: 'critical' | 'warning';
  readonly since?: number;
}

/** What the rest of the gateway says of itself. */
export interface Condition {
  readonly gauges: Pick<Gauges, 'calls' | 'portsInUse' | 'portsTotal' | 'storeUp'>;
  readonly peers: readonly PeerFacts[];
  /** Why it can take no calls. */
  readonly obstacles: readonly string[];
}

/** Dropped input and logged warnings are shown for this long after the last of their kind. */
const LINGER_MS = 5 * 60_000;
const MOST_NOTICES = 5;
const PORTS_LOW = 0.8;
const LONGEST_TEXT = 500;
/** Late and repeated messages are part of normal traffic. */
const HARMLESS: ReadonlySet<string> = new Set(['stray-response', 'no-dialog']);
const DROP_ADVICE: Readonly<Record<string, string>> = {
  'unknown-source': "If this is a peer, add its address to that peer's `sources`.",
  unsupported: 'The sender requires something that the gateway does not offer. Turn it off at the sender.',
  malformed: 'Capture the request and run `analyze` on it.',
};

const own = (code: string, text: string, severity: Alarm['severity'], advice?: string): Alarm => ({
  side: 'gateway',
  party: 'gateway',
  code,
  text,
  severity,
  advice,
});

function* peerAlarms(peer: PeerFacts, watch: PeerWatch): Iterable<Alarm> {
  const { name, role, mode, addresses } = peer;
  const where = {
    side: role === 'access' || role === 'participating' ? 'client' : 'server',
    party: name,
  } as const;
  const down = addresses.filter(({ state }) => state === 'down');
  if (down.length > 0) {
    const isDown = watch.healthOf(peer).state === 'down';
    yield {
      ...where,
      code: isDown ? 'peer-down' : 'address-down',
      text: `${isDown ? name : `An address of ${name}`} is down: ${down.map(({ address, detail }) => `${address}, ${detail}`).join('; ')}`,
      advice: FAILURES['no-answer'],
      severity: isDown ? 'critical' : 'warning',
      since: Math.max(...down.map(({ since = 0 }) => since)),
    };
  }
  if (mode === 'watch') {
    const text = `${name} is in watch mode: the policy's refusals are recorded and not enforced`;
    yield { ...where, code: 'watch-mode', text, severity: 'warning' };
  }
}

export class Alarms {
  /** The last attempt to load the policy. */
  policy: (Omit<PolicyLoaded, 'type'> & { readonly at: number }) | undefined;
  readonly #clock: Clock;
  readonly #drops = new Map<string, { latest: Drop; count: number; since: number; at: number }>();
  #notices: Alarm[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  readonly sink: Sink = (event, at) => {
    if (event.type === 'policy-loaded') this.policy = { revision: event.revision, faults: event.faults, at };
    else if (event.type === 'notice' && event.level !== 'info') {
      const text = event.message.slice(0, LONGEST_TEXT);
      const others = this.#notices.filter((notice) => notice.text !== text).slice(0, MOST_NOTICES - 1);
      this.#notices = [
        { ...own(`logged-${event.level === 'warn' ? 'warning' : 'error'}`, text, 'warning'), since: at },
        ...others,
      ];
    } else if (event.type === 'drop' && event.plane === 'sip' && !HARMLESS.has(event.reason)) {
      const known = this.#drops.get(event.reason);
      const { count = 0, since = at } = known && at - known.at < LINGER_MS ? known : {};
      // The ACK of a refusal is turned away too, and says less than the request did.
      const latest = known && event.detail?.includes('(ACK of ') ? known.latest : event;
      this.#drops.set(event.reason, { latest, count: count + (event.count ?? 1), since, at });
    }
  };

  list({ gauges, peers, obstacles }: Condition, watch: PeerWatch): Alarm[] {
    const { portsInUse, portsTotal, storeUp } = gauges;
    const recent = this.#clock.now() - LINGER_MS;
    const alarms = [
      ...obstacles.map((reason) => own('not-ready', reason, 'critical')),
      ...peers.flatMap((peer) => [...peerAlarms(peer, watch)]),
    ];
    if (this.policy?.faults.length) {
      const { faults, revision, at } = this.policy;
      const text = `The policy files were refused, and revision ${revision} stays in force: ${faults[0]}`;
      alarms.push({
        ...own('policy-refused', text, 'critical', '`policy check` lists every fault.'),
        since: at,
      });
    }
    if (storeUp === 0)
      alarms.push(own('store-down', 'The store takes no writes: nobody can log on or affiliate', 'critical'));
    if (portsInUse > PORTS_LOW * portsTotal)
      alarms.push(
        own(
          'ports-low',
          `${portsInUse} of ${portsTotal} media ports are in use`,
          'warning',
          'Widen `media.ports`.',
        ),
      );
    for (const [reason, { latest, count, since, at }] of this.#drops) {
      if (at < recent) continue;
      const text = `SIP was turned away${count === 1 ? '' : ` ${count} times, last`}: ${(latest.detail ?? reason).slice(0, LONGEST_TEXT)}`;
      const where = latest.side && { side: latest.side, party: `the ${latest.side} side` };
      alarms.push({ ...own(reason, text, 'warning', DROP_ADVICE[reason]), ...where, since });
    }
    return [...alarms, ...this.#notices.filter(({ since = 0 }) => since >= recent)];
  }
}

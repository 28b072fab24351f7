import type { LimitsConfig } from '../config/sections/limits.js';
import { ENCRYPTION_DOMAIN } from '../mcptt/protection/cipher.js';
import type { Clock } from '../runtime/clock.js';
import type { SipRequest } from '../sip/message.js';
import { looksUrgent } from '../sip/urgency-hint.js';
import { looksLikeLeave } from './calls/runner/read-requests.js';

export type OverloadLimit = 'requests-per-second' | 'event-loop-lag';

const SAMPLE_MS = 100;
/** The weight of each sample. One long pause does not count as overload; a run of them does. */
const SMOOTHING = 0.25;
/** A peer's load is its count of requests, which fades by this much at each sample. */
const LOAD_KEPT = 0.9;
/** A peer that sends less than this share of what the busiest does is not the cause of an overload. */
const INNOCENT_SHARE = 0.2;
const REMEMBERED_SOURCES = 50_000;

/** Whether a request says that it is urgent, or ends a call. Nothing is verified yet, so anyone could say so. */
function claimsPrecedence(message: SipRequest): boolean {
  // A protected REFER's indicators are inside its encrypted entry, so any such REFER may be an emergency.
  if (message.method === 'REFER' && message.body.includes(ENCRYPTION_DOMAIN)) return true;
  return looksLikeLeave(message) || looksUrgent(message.body.toString('latin1'));
}

/**
 * Decides which requests outside a dialog to shed, before any work is spent on them. Requests inside a dialog are
 * never shed. Those that claim precedence have an allowance of their own, so other traffic cannot crowd them out.
 * An overload is put down to the busiest peers, so one that floods does not cost the others their calls.
 */
export class Overload {
  readonly #limits: LimitsConfig;
  readonly #clock: Clock;
  readonly #buckets = new Map<string, { tokens: number; at: number }>();
  /** The event loop's delay is a fact of the process, so it is sampled in real time whatever the clock. */
  readonly #sampler: NodeJS.Timeout;
  /** By peer name. */
  readonly #loads = new Map<string, number>();
  #lagMs = 0;

  constructor(limits: LimitsConfig, clock: Clock) {
    this.#limits = limits;
    this.#clock = clock;
    let last = performance.now();
    this.#sampler = setInterval(() => {
      const now = performance.now();
      const lag = Math.min(now - last - SAMPLE_MS, 2 * limits['event-loop-lag']);
      this.#lagMs += SMOOTHING * (lag - this.#lagMs);
      last = now;
      for (const [peer, load] of this.#loads) this.#loads.set(peer, load * LOAD_KEPT);
    }, SAMPLE_MS).unref();
  }

  /** The limit that this request is past, if any. */
  check(message: SipRequest, source: string, peer: string): OverloadLimit | undefined {
    const limit = this.#limits['event-loop-lag'];
    const load = (this.#loads.get(peer) ?? 0) + 1;
    this.#loads.set(peer, load);
    const lagging =
      limit > 0 && this.#lagMs > limit && load >= INNOCENT_SHARE * Math.max(...this.#loads.values());
    if (!lagging && this.#take(source)) return undefined;
    if (claimsPrecedence(message) && this.#take(`urgent ${source}`)) return undefined;
    return lagging ? 'event-loop-lag' : 'requests-per-second';
  }

  close(): void {
    clearInterval(this.#sampler);
  }

  /** A token bucket that holds one second's worth. */
  #take(key: string): boolean {
    const rate = this.#limits['requests-per-second'];
    const now = this.#clock.now();
    let bucket = this.#buckets.get(key);
    if (!bucket) {
      if (this.#buckets.size >= REMEMBERED_SOURCES) this.#buckets.clear();
      bucket = { tokens: rate, at: now };
      this.#buckets.set(key, bucket);
    }
    bucket.tokens = Math.min(rate, bucket.tokens + (Math.max(0, now - bucket.at) * rate) / 1000);
    bucket.at = now;
    if (bucket.tokens < 1) return false;
    bucket.tokens--;
    return true;
  }
}

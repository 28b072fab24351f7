/** RFC 4028 for one INVITE dialog, apart from any engine. */
import type { TimersConfig } from '../config/sections/timers.js';
import type { Clock, Timer } from '../runtime/clock.js';
import { randomUint32 } from '../runtime/random.js';
import { addCapabilities, mergeTags, supports } from './capabilities.js';
import { SipHeaders } from './headers.js';
import { isSuccess, type SipResponse } from './message.js';
import { parseParameters } from './parameters.js';
import type { SavedTimer } from './saved-dialog.js';

export type Refresher = 'uac' | 'uas';
export type SessionTimers = Pick<TimersConfig, 'session-expires' | 'min-session-expires'>;

/** The dialog, as its timer sees it. */
export interface TimedSession {
  /** Whether we sent the INVITE that made the dialog. It sets the wait after a 491 (RFC 3261 14.1). */
  readonly ownsCallId: boolean;
  /**
   * Sends a bodiless UPDATE, or a re-INVITE with the unchanged offer, through `prepareRequest` and `noteResponse` like
   * any other. Ending the dialog on 408 or 481 is the engine's job.
   */
  refresh(method: 'UPDATE' | 'INVITE'): Promise<SipResponse>;
  /** The interval has run out: send BYE. */
  expire(): void;
  /** The interval has begun again, so what `save` gave is out of date. */
  noteChange(): void;
}

const RFC_MINIMUM_SECONDS = 90;
const LARGEST_SECONDS = 2 ** 32 - 1;

function wholeSeconds(ms: number): number {
  return Math.max(1, Math.ceil(ms / 1000));
}

/** A value that cannot be read counts as absent. */
function readInterval(
  headers: SipHeaders,
  name: string,
): { seconds: number; refresher?: string } | undefined {
  const text = headers.get(name);
  if (text === undefined) return undefined;
  const { value, parameters } = parseParameters(text);
  if (!/^\d+$/.test(value)) return undefined;
  return {
    seconds: Math.min(Number(value), LARGEST_SECONDS),
    refresher: parameters.get('refresher')?.toLowerCase(),
  };
}

/** The headers for a 422, if an INVITE or UPDATE with these headers must get one (RFC 4028 9). */
export function intervalTooSmall(request: SipHeaders, timers: SessionTimers): SipHeaders | undefined {
  const minimum = wholeSeconds(timers['min-session-expires']);
  const asked = readInterval(request, 'session-expires')?.seconds ?? minimum;
  // A sender without timers could not act on a 422: the header is a proxy's.
  return asked < minimum && supports(request, 'timer')
    ? SipHeaders.of({ 'Min-SE': String(minimum) })
    : undefined;
}

/**
 * Every dialog is timed. Where the peer has no timers or names no refresher we refresh, so that a peer that has
 * vanished is always noticed within the interval. It holds one timer, and none before `attach`.
 */
export class SessionTimer {
  readonly #clock: Clock;
  readonly #timers: SessionTimers;
  #session: TimedSession | undefined;
  #seconds: number;
  #minimum: number;
  #refresher: 'local' | 'remote' | undefined;
  #peerHasTimers = false;
  #peerAllowsUpdate = false;
  #timer: Timer | undefined;
  /** On the monotonic clock. */
  #expiresAt = 0;
  /** How much of the interval had passed when the timer was restored. */
  #restoredAgeMs = 0;

  constructor(clock: Clock, timers: SessionTimers) {
    this.#clock = clock;
    this.#timers = timers;
    this.#minimum = wholeSeconds(timers['min-session-expires']);
    this.#seconds = Math.max(this.#minimum, wholeSeconds(timers['session-expires']));
  }

  static restore(clock: Clock, timers: SessionTimers, saved: SavedTimer): SessionTimer {
    const timer = new SessionTimer(clock, timers);
    timer.#seconds = saved.seconds;
    timer.#minimum = saved.minimum;
    timer.#refresher = saved.refresher;
    timer.#peerHasTimers = saved.peerHasTimers;
    timer.#peerAllowsUpdate = saved.peerAllowsUpdate;
    // A peer that refreshes gets a whole interval: its last refresh may have come too late to be saved.
    if (saved.refresher === 'local') {
      timer.#restoredAgeMs = Math.max(0, saved.seconds * 1000 - (saved.expiresAt - clock.now()));
    }
    return timer;
  }

  save(): SavedTimer {
    return {
      seconds: this.#seconds,
      minimum: this.#minimum,
      refresher: this.#refresher ?? 'local',
      peerHasTimers: this.#peerHasTimers,
      peerAllowsUpdate: this.#peerAllowsUpdate,
      expiresAt: this.#clock.now() + this.#expiresAt - this.#clock.elapsed(),
    };
  }

  /** Starts timing, once the first 2xx has been through `prepareAnswer` or `noteResponse`. */
  attach(session: TimedSession): void {
    this.#session = session;
    this.#arm(this.#restoredAgeMs);
  }

  /** Completes the headers of any INVITE or UPDATE that we send: Supported, Allow, Session-Expires and Min-SE. */
  prepareRequest(headers: SipHeaders): void {
    addCapabilities(headers);
    const role = { local: ';refresher=uac', remote: ';refresher=uas', open: '' }[this.#refresher ?? 'open'];
    headers.set('Session-Expires', `${this.#seconds}${role}`).set('Min-SE', String(this.#minimum));
  }

  /** Takes the final response to any INVITE or UPDATE of ours. True: it was a 422, and sending again may succeed. */
  noteResponse(response: SipResponse): boolean {
    if (response.status === 422) {
      const wanted = readInterval(response.headers, 'min-se')?.seconds ?? 0;
      if (wanted <= this.#seconds) return false;
      this.#seconds = this.#minimum = wanted;
      return true;
    }
    if (!isSuccess(response)) return false;
    const granted = readInterval(response.headers, 'session-expires');
    this.#noteAllow(response.headers);
    this.#peerHasTimers = granted !== undefined;
    if (granted !== undefined) this.#seconds = Math.max(this.#floor(), granted.seconds);
    this.#minimum = Math.min(this.#minimum, this.#seconds);
    this.#refresher = granted?.refresher === 'uas' ? 'remote' : 'local';
    this.#restart();
    return false;
  }

  /**
   * Completes the headers of our 2xx to any INVITE or UPDATE (RFC 4028 9). `preferred` counts where the request leaves
   * the choice to us; without it the roles stay as they are, and at first the caller refreshes.
   */
  prepareAnswer(request: SipHeaders, answer: SipHeaders, preferred?: Refresher): void {
    const asked = readInterval(request, 'session-expires');
    this.#noteAllow(request);
    this.#peerHasTimers = supports(request, 'timer');
    this.#minimum = Math.max(this.#minimum, readInterval(request, 'min-se')?.seconds ?? 0);
    const ours = Math.max(this.#minimum, wholeSeconds(this.#timers['session-expires']));
    this.#seconds = Math.max(this.#floor(), Math.min(asked?.seconds ?? ours, ours));
    this.#minimum = Math.min(this.#minimum, this.#seconds);

    let refresher = preferred ?? (this.#refresher === 'local' ? 'uas' : 'uac');
    if (!this.#peerHasTimers) refresher = 'uas';
    else if (asked?.refresher === 'uac' || asked?.refresher === 'uas') refresher = asked.refresher;
    this.#refresher = refresher === 'uas' ? 'local' : 'remote';

    addCapabilities(answer);
    answer.set('Session-Expires', `${this.#seconds};refresher=${refresher}`);
    if (this.#peerHasTimers) mergeTags(answer, 'Require', ['timer']);
    this.#restart();
  }

  /** Whoever the refresher is. It is how the peer learns of a new Contact (RFC 3261 12.2). */
  refreshNow(): void {
    this.#refreshAfter(0);
  }

  /** Safe to repeat. */
  close(): void {
    this.#session = undefined;
    this.#timer?.cancel();
  }

  /** No peer can make us refresh faster than this. */
  #floor(): number {
    return Math.min(RFC_MINIMUM_SECONDS, wholeSeconds(this.#timers['min-session-expires']));
  }

  #noteAllow(headers: SipHeaders): void {
    if (headers.has('allow')) this.#peerAllowsUpdate = headers.includes('allow', 'UPDATE');
  }

  #restart(): void {
    if (this.#session === undefined) return;
    this.#arm(0);
    this.#session.noteChange();
  }

  #arm(ageMs: number): void {
    const intervalMs = this.#seconds * 1000;
    this.#expiresAt = this.#clock.elapsed() + intervalMs - ageMs;
    // RFC 4028 10: the side that does not refresh gives up a little early, so that its BYE still finds a way.
    if (this.#refresher === 'remote') this.#expireAfter(intervalMs - Math.min(32_000, intervalMs / 3));
    else this.#refreshAfter(Math.max(0, intervalMs / 2 - ageMs));
  }

  #expireAfter(delayMs: number): void {
    this.#timer?.cancel();
    this.#timer = this.#clock.after(delayMs, () => this.#session?.expire());
  }

  #refreshAfter(delayMs: number): void {
    this.#timer?.cancel();
    this.#timer = this.#clock.after(delayMs, () => void this.#refresh());
  }

  async #refresh(): Promise<void> {
    const session = this.#session;
    if (session === undefined) return;
    this.#expireAfter(this.#expiresAt - this.#clock.elapsed());
    const armed = this.#timer;
    const asked = this.#seconds;
    const method = this.#peerAllowsUpdate ? 'UPDATE' : 'INVITE';
    const { status, local } = await session.refresh(method);
    if (this.#session !== session || this.#timer !== armed) return;

    const leftMs = this.#expiresAt - this.#clock.elapsed();
    if (method === 'UPDATE' && (status === 405 || status === 501)) {
      this.#peerAllowsUpdate = false;
      this.#refreshAfter(0);
    } else if (status === 422 && this.#seconds > asked) this.#refreshAfter(0);
    else if (status === 491) {
      const waitMs = (session.ownsCallId ? 2100 : 0) + (randomUint32() % 190) * 10;
      if (waitMs < leftMs) this.#refreshAfter(waitMs);
    } else if (!this.#peerHasTimers && local === undefined && status !== 503) {
      // Nothing times the peer's side, and any answer of its own shows that it still holds the dialog.
      this.#restart();
    } else if (leftMs > 2000) this.#refreshAfter(leftMs / 2);
  }
}

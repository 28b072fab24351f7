/** The people who are signed in to this process. Each is known by a random secret, which their browser keeps in a cookie. */
import { randomBytes } from 'node:crypto';
import type { Clock, Timer } from '../../runtime/clock.js';
import type { Caller } from '../access.js';

/** Past this, a person's oldest sign-in ends, so that one account can neither fill memory nor push out others. */
const MOST_FOR_A_PERSON = 20;

interface SignIn {
  readonly caller: Caller;
  readonly expiry: Timer;
  readonly ending: AbortController;
}

export class SignIns {
  readonly #clock: Clock;
  readonly #lifetimeMs: number;
  /** By secret, oldest first. */
  readonly #all = new Map<string, SignIn>();

  constructor(clock: Clock, lifetimeMs: number) {
    this.#clock = clock;
    this.#lifetimeMs = lifetimeMs;
  }

  /** Gives the secret. */
  add(caller: Caller): string {
    const theirs = [...this.#all].filter(([, other]) => other.caller.subject === caller.subject);
    for (const [oldest] of theirs.slice(0, 1 - MOST_FOR_A_PERSON)) this.end(oldest);
    const secret = randomBytes(32).toString('base64url');
    const ending = new AbortController();
    const expiry = this.#clock.after(this.#lifetimeMs, () => this.end(secret));
    this.#all.set(secret, { caller: { ...caller, signedOut: ending.signal }, expiry, ending });
    return secret;
  }

  find(secret: string): Caller | undefined {
    return this.#all.get(secret)?.caller;
  }

  end(secret: string): void {
    const signIn = this.#all.get(secret);
    this.#all.delete(secret);
    signIn?.expiry.cancel();
    signIn?.ending.abort();
  }

  close(): void {
    for (const secret of this.#all.keys()) this.end(secret);
  }
}

/** Requests that wait for their final response. Over UDP they are repeated as RFC 3261 17.1 says. */
import type { Send } from './sip-link.js';
import { header } from './wire.js';

const [T1_MS, T2_MS] = [500, 4000];
export const PATIENCE_MS = 64 * T1_MS;

const keyOf = (message: string) => `${header(message, 'Call-ID')} ${header(message, 'CSeq')}`;

/** A final response other than 2xx. */
export class Refused extends Error {
  readonly retryAfter: number;

  constructor(response: string) {
    super(
      `${header(response, 'CSeq')}: ${response.slice(8, response.indexOf('\r'))} ${header(response, 'Warning')}`,
    );
    this.retryAfter = parseInt(header(response, 'Retry-After'));
  }
}

/** Settles when whatever is put under `key` in `waiting` is called. */
export function expect<K, T>(waiting: Map<K, (value: T) => void>, key: K, what: string) {
  return new Promise<T>((resolve, reject) => {
    const timer = setTimeout(() => {
      waiting.delete(key);
      reject(new Error(`no ${what}`));
    }, PATIENCE_MS);
    waiting.set(key, (value) => {
      waiting.delete(key);
      clearTimeout(timer);
      resolve(value);
    });
  });
}

export class Transactions {
  readonly #waiting = new Map<string, (response: string) => void>();

  constructor(
    readonly send: Send,
    readonly transport: 'UDP' | 'TLS',
  ) {}

  /** Gives the 2xx, or rejects. */
  async request(message: string) {
    let timer: NodeJS.Timeout | undefined;
    const transmit = (waitMs: number) => {
      this.send(message);
      if (this.transport === 'UDP') timer = setTimeout(transmit, waitMs, Math.min(T2_MS, 2 * waitMs));
    };
    transmit(T1_MS);
    const answered = expect(this.#waiting, keyOf(message), `response to ${header(message, 'CSeq')}`);
    const response = await answered.finally(() => clearTimeout(timer));
    if (response[8] !== '2') throw new Refused(response);
    return response;
  }

  onResponse(response: string) {
    if (response[8] !== '1') this.#waiting.get(keyOf(response))?.(response);
  }
}

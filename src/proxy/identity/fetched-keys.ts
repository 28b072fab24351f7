/** Token keys from the identity server: fetched in the background, and kept while it is away. */
import { isDeepStrictEqual } from 'node:util';
import { isTrustworthyUrl } from '../../config/sections/authorisation.js';
import type { Timer } from '../../runtime/clock.js';
import { describeError } from '../../runtime/errors.js';
import type { TokenKeys } from '../../store/records.js';
import type { Collection } from '../../store/store.js';
import { attempt } from '../records/attempt.js';
import { fetchText } from './fetch-text.js';
import type { FileContext } from './fresh-file.js';
import { keySetOf, parseJsonObject, parseKeySet, type KeySet } from './key-set.js';

/** The least time between fetches that tokens cause, so that forged ones cannot flood the identity server. */
const LEAST_GAP_MS = 5000;
const RETRY_MS = 30_000;

export interface KeyLocation {
  readonly url: string;
  /** Whether `url` is a discovery document (OpenID Connect Discovery 4, RFC 8414), which says where the keys are. */
  readonly discovers: boolean;
  readonly ca?: Buffer;
  readonly refreshMs: number;
}

export class FetchedKeys {
  readonly #location: KeyLocation;
  readonly #context: FileContext;
  readonly #closed = new AbortController();
  #saved: Collection<TokenKeys> | undefined;
  #keys: KeySet | undefined;
  #fetching: Promise<void> | undefined;
  #askedAt = -Infinity;
  #timer: Timer | undefined;
  #failing = false;

  constructor(location: KeyLocation, context: FileContext) {
    this.#location = location;
    this.#context = context;
  }

  /** Starts from the keys that an earlier run or another node saved. It does not wait for the server. */
  start(saved: Collection<TokenKeys>): void {
    const earlier = saved.get(this.#location.url);
    this.#saved = saved;
    this.#keys = earlier && { ...keySetOf(earlier.keys), issuer: earlier.issuer };
    void this.#refresh();
  }

  /** Absent if the server has never answered. */
  async current(): Promise<KeySet | undefined> {
    return this.#keys ?? this.renewed();
  }

  /** For a token that no known key fits: the server may have changed its key since the last fetch. */
  async renewed(): Promise<KeySet | undefined> {
    const now = this.#context.clock.elapsed();
    if (!this.#fetching && now - this.#askedAt >= LEAST_GAP_MS) {
      this.#askedAt = now;
      void this.#refresh();
    }
    await this.#fetching;
    return this.#keys;
  }

  close(): void {
    this.#closed.abort();
    this.#timer?.cancel();
  }

  #refresh(): Promise<void> {
    const { clock } = this.#context;
    const { refreshMs } = this.#location;
    this.#timer?.cancel();
    return (this.#fetching ??= this.#fetch()
      .then((keys) => this.#take(keys))
      .catch((error: unknown) => this.#fail(error))
      .finally(() => {
        this.#fetching = undefined;
        if (this.#closed.signal.aborted) return;
        const delayMs = this.#failing ? Math.min(RETRY_MS, refreshMs) : refreshMs;
        this.#timer = clock.after(delayMs, () => void this.#refresh());
      }));
  }

  async #fetch(): Promise<KeySet> {
    const { url, discovers, ca } = this.#location;
    const options = { ca, signal: this.#closed.signal };
    const text = await fetchText(url, options);
    if (!discovers) return parseKeySet(text);
    const { jwks_uri: keysUrl, issuer } = parseJsonObject(text, 'a discovery document');
    if (typeof keysUrl !== 'string') throw new Error('the discovery document has no jwks_uri');
    const steppedDown = url.startsWith('https:') && !keysUrl.startsWith('https:');
    if (steppedDown || !isTrustworthyUrl(keysUrl)) throw new Error('its jwks_uri is not an https URL');
    const keys = parseKeySet(await fetchText(keysUrl, options));
    return { ...keys, issuer: typeof issuer === 'string' ? issuer : undefined };
  }

  #take(fetched: KeySet): void {
    const { emit } = this.#context;
    const { url } = this.#location;
    const { keys, issuer, ignored } = fetched;
    const isNews = !isDeepStrictEqual(keys, this.#keys?.keys) || issuer !== this.#keys?.issuer;
    if (isNews || this.#failing) {
      const rest = ignored.slice(0, 5).map((fault) => `; ${fault}, and is ignored`);
      emit({
        type: 'notice',
        level: 'info',
        message: `token keys from ${url}: ${keys.length}${rest.join('')}`,
      });
    }
    this.#failing = false;
    if (isNews) this.#keys = fetched;
    const write = this.#saved?.update(url, (held) =>
      isDeepStrictEqual(held?.keys, keys) && held?.issuer === issuer ? held : { keys, issuer },
    );
    if (write) void attempt(write, emit);
  }

  #fail(error: unknown): void {
    if (this.#failing || this.#closed.signal.aborted) return;
    this.#failing = true;
    const effect = this.#keys ? 'the last good ones stay in force' : 'until it answers, a token gets 503';
    const message = `no token keys from ${this.#location.url}: ${describeError(error)}; ${effect}`;
    this.#context.emit({ type: 'notice', level: this.#keys ? 'warn' : 'error', message });
  }
}

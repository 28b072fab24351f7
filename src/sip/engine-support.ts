/** Small things that every engine needs to keep the contract in engine.ts. */
import { isIP } from 'node:net';
import type { TimersConfig } from '../config/sections/timers.js';
import type { Hop } from '../runtime/address.js';
import type { Clock } from '../runtime/clock.js';
import { randomHex } from '../runtime/random.js';
import type { DigestCredentials, EngineHandlers, Payload } from './engine.js';
import { SipHeaders } from './headers.js';
import { NO_BODY, type SipResponse } from './message.js';
import type { Parameters } from './parameters.js';
import type { SavedDialog } from './saved-dialog.js';
import { reasonPhrase } from './status.js';

/** What the code that both engines share needs of either. */
export interface EngineContext {
  readonly clock: Clock;
  readonly timers: TimersConfig;
  readonly handlers: EngineHandlers;
}

const ENGINE_OWNED: ReadonlySet<string> = new Set([
  'via',
  'from',
  'to',
  'call-id',
  'cseq',
  'route',
  'record-route',
  'rseq',
  'rack',
]);

/** A peer's digest challenge that a request answers. */
export interface AnsweredChallenge {
  readonly header: 'Authorization' | 'Proxy-Authorization';
  readonly realm: string;
  readonly parameters: Parameters;
  /** Node's name for the algorithm. */
  readonly hash: string;
  readonly qop: string | undefined;
  readonly credentials: DigestCredentials;
  /** How many requests have carried its nonce. */
  uses: number;
}

/** A payload that the engine may add to. */
export interface Draft extends Payload {
  readonly headers: SipHeaders;
  /** Set on a request that is being sent again with credentials. */
  readonly challenges?: {
    readonly rounds: number;
    readonly answered: ReadonlyMap<string, AnsweredChallenge>;
  };
}

/** A copy of the caller's payload, without the headers that only the engine may write. */
export function draftOf(payload: Payload | undefined): Draft {
  const headers = payload?.headers?.filter(({ key }) => !ENGINE_OWNED.has(key)) ?? new SipHeaders();
  return { headers, body: payload?.body, reason: payload?.reason };
}

/** The request that ends a saved dialog. */
export function lastRequestDraft(saved: SavedDialog, method: string, payload: Payload | undefined): Draft {
  const draft = draftOf(payload);
  if (method !== 'BYE' && !draft.headers.has('contact')) draft.headers.add('Contact', saved.contact);
  return draft;
}

export function newTag(): string {
  return randomHex(8);
}

/** A response that no peer sent. */
export function localResponse(status: number, local?: SipResponse['local'], detail?: string): SipResponse {
  const reason = detail === undefined ? reasonPhrase(status) : `${reasonPhrase(status)} (${detail})`;
  return { kind: 'response', status, reason, headers: new SipHeaders(), body: NO_BODY, local };
}

/** Kamailio and OpenSIPS answer 477 when they cannot send a request on, and 478 when they cannot resolve its next hop. */
export function withTransportFailure(response: SipResponse): SipResponse {
  if (response.status !== 477 && response.status !== 478) return response;
  return localResponse(503, 'transport', `a proxy could not reach the peer, and answered ${response.status}`);
}

/** Whether a saved dialog's hop is still a peer's. A name there can only have come from the configuration. */
export function belongsToPeer({ handlers }: EngineContext, hop: Hop): boolean {
  return isIP(hop.host) === 0 || handlers.isPeer(hop.host) || handlers.listeningAddress?.(hop) !== undefined;
}

/** Runs the application's code. False if it threw. */
export function guarded(context: { readonly handlers: EngineHandlers }, callback: () => void): boolean {
  try {
    callback();
    return true;
  } catch (error) {
    context.handlers.onError(error);
    return false;
  }
}

/** Copies a string. V8 keeps a substring as a view of its source, so a stored tag would keep its whole message in memory. */
export function detached(text: string): string {
  return ` ${text}`.slice(1);
}

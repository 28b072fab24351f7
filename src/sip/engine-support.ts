/** Small things that every engine needs to keep the contract in engine.ts. */
import type { TimersConfig } from '../config/sections/timers.js';
import type { Clock } from '../runtime/clock.js';
import { randomHex } from '../runtime/random.js';
import type { EngineHandlers, Payload } from './engine.js';
import { SipHeaders } from './headers.js';
import { NO_BODY, type SipResponse } from './message.js';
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

/** A payload that the engine may add to. */
export interface Draft extends Payload {
  readonly headers: SipHeaders;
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

/** Runs the application's code. False if it threw. */
export function guarded(core: { readonly handlers: EngineHandlers }, callback: () => void): boolean {
  try {
    callback();
    return true;
  } catch (error) {
    core.handlers.onError(error);
    return false;
  }
}

/** A copy that stands alone. V8 keeps a slice as a view of its source, so a tag would hold its whole message. */
export function detached(text: string): string {
  return ` ${text}`.slice(1);
}

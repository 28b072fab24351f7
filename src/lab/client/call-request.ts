import type { SessionType, Urgency } from '../../mcptt/call.js';
import type { FloorTerms } from '../peer/description.js';
import { ACCEPT_CONTACT, type Draft, type Tweaks } from '../peer/draft.js';
import { urgencyChange } from '../peer/urgency.js';

export interface MediaOptions {
  /** Whether to offer `mc_queueing`. Default: true. */
  readonly queueing?: boolean;
  /** `mc_priority`. Default: 5. */
  readonly priority?: number;
  /** Asks for the floor in the offer. */
  readonly implicitFloor?: boolean;
  /** Offers `mc_granted` too: the grant may then come in the answer. */
  readonly grantInAnswer?: boolean;
  /** Default: true. */
  readonly floorControl?: boolean;
  /** `mc_floor_ssrc`. */
  readonly floorSsrc?: number;
  readonly ice?: boolean;
  /** The payload type of AMR-WB. Default: 99. */
  readonly payloadType?: number;
}

export interface CallOptions extends MediaOptions, Tweaks {
  /** Default: `prearranged`. The target of a private call is a user. */
  readonly type?: SessionType;
  readonly urgency?: Urgency;
  readonly broadcast?: boolean;
  readonly alert?: boolean;
  /** `forced` is `Priv-Answer-Mode: Auto`. Default: no header. */
  readonly answerMode?: 'Auto' | 'Manual' | 'forced';
  /** The session identity of a call to join again. */
  readonly rejoin?: string;
}

export const DEFAULT_PRIORITY = 5;

export function offeredTerms(options: MediaOptions): FloorTerms {
  return {
    queueing: options.queueing ?? true,
    priority: options.priority ?? DEFAULT_PRIORITY,
    granted: options.grantInAnswer,
    implicitRequest: options.implicitFloor,
    floorSsrc: options.floorSsrc,
  };
}

export function answerModeHeaders(mode: CallOptions['answerMode']): Draft['headers'] {
  return mode === 'forced' ? { 'Priv-Answer-Mode': 'Auto' } : { 'Answer-Mode': mode };
}

/** What an INVITE and a REFER for a call have in common (TS 24.379 10.1.1.2, 10.1.2.2, 11.1.1.2). */
export function callRequest(
  clientId: string,
  options: CallOptions,
): Required<Pick<Draft, 'headers' | 'info'>> {
  const urgency = urgencyChange('normal', options.urgency ?? 'normal');
  return {
    headers: {
      'Accept-Contact': ACCEPT_CONTACT,
      ...answerModeHeaders(options.answerMode),
      ...urgency.headers,
    },
    info: {
      sessionType: options.type ?? 'prearranged',
      clientId,
      ...urgency.info,
      alert: options.alert ?? (options.urgency === 'emergency' ? false : undefined),
      broadcast: options.broadcast,
    },
  };
}

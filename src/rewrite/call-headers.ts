/** The headers of a call's messages. Only what is named here crosses, and it is written afresh. */
import type { ResourcePriorityConfig } from '../config/sections/resource-priority.js';
import { readAnswerMode } from '../mcptt/answer-mode.js';
import type { SessionType, Urgency } from '../mcptt/call.js';
import { ACCEPT_CONTACT, ICSI } from '../mcptt/feature-tags.js';

import { SipHeaders } from '../sip/headers.js';
import { formatNameAddr } from '../sip/name-addr.js';

type Mode = 'Auto' | 'Manual';

/** What a caller asks for in its headers. */
export interface CallOptions {
  readonly answerMode?: Mode;
  readonly privAnswerMode?: Mode;
  /** RFC 4412 values, in lower case. */
  readonly priority: readonly string[];
  readonly privacy?: string;
  /** Of ambient listening (TS 24.379 11.1.6): the callee is to be shown nothing, or alone may end the call. */
  readonly silent?: boolean;
  readonly mayRelease?: boolean;
}

const PRIORITY_VALUE = /^[\w!%*+`'~-]+\.[\w!%*+`'~-]+$/;

/** A value that is not `namespace.priority` is left out: it is no reason to lose an emergency call. */
export function readPriority(headers: SipHeaders): string[] {
  return headers
    .list('Resource-Priority')
    .filter((value) => PRIORITY_VALUE.test(value))
    .map((value) => value.toLowerCase());
}

const SILENT_ALERT = '<file:///dev/null>';
/** TS 24.379 D.3. */
export const RELEASE_CAPABILITY = '*;+g.3gpp.mcptt.ambient-listening-call-release';

export function hasReleaseCapability(headers: SipHeaders): boolean {
  return headers
    .all('Feature-Caps')
    .some((value) => /g\.3gpp\.mcptt\.ambient-listening-call-release/i.test(value));
}

/** No other type of call may be made to ring in silence. */
export function readCallOptions(headers: SipHeaders, session?: SessionType): CallOptions {
  return {
    ...(session === 'ambient-listening' && {
      silent: headers.all('Alert-Info').some((value) => value.toLowerCase().includes(SILENT_ALERT)),
      mayRelease: hasReleaseCapability(headers),
    }),
    answerMode: readAnswerMode(headers.get('Answer-Mode')),
    privAnswerMode: readAnswerMode(headers.get('Priv-Answer-Mode')),
    priority: [...new Set(readPriority(headers))],
    privacy: headers.get('Privacy'),
  };
}

/** The urgency that these values stand for in this service. */
export function urgencyOfPriority(values: readonly string[], service: ResourcePriorityConfig): Urgency {
  const asked = values.filter((value) => value !== service.normal);
  return (
    (['emergency', 'imminent-peril'] as const).find((urgency) =>
      asked.some((value) => value === service[urgency]),
    ) ?? 'normal'
  );
}

/** The values that were sent, or else the service's for this urgency: some clients send none even in an emergency. */
export function priorityHeader(
  values: readonly string[],
  urgency: Urgency,
  service: ResourcePriorityConfig,
): string | undefined {
  return values.length > 0 ? values.join(', ') : service[urgency];
}

/** RFC 4964, in the one spelling that every client reads. */
export function readAnswerState(headers: SipHeaders): 'Unconfirmed' | 'Confirmed' | undefined {
  const value = headers.get('P-Answer-State')?.toLowerCase();
  if (value?.startsWith('unconfirmed') === true) return 'Unconfirmed';
  return value?.startsWith('confirmed') === true ? 'Confirmed' : undefined;
}

export interface Invitation {
  readonly contact: string;
  readonly assertedIdentity: string;
  readonly options: CallOptions;
  readonly priority: string | undefined;
}

/** An initial INVITE toward either side (TS 24.379 6.3.2.1.3, 6.3.2.2.3). */
export function invitationHeaders({ contact, assertedIdentity, options, priority }: Invitation): SipHeaders {
  return SipHeaders.of({
    Contact: contact,
    'Accept-Contact': ACCEPT_CONTACT,
    'P-Asserted-Identity': formatNameAddr({ uri: assertedIdentity }),
    'P-Asserted-Service': ICSI,
    'Answer-Mode': options.answerMode,
    'Priv-Answer-Mode': options.privAnswerMode,
    'Resource-Priority': priority,
    Privacy: options.privacy,
    'Alert-Info': options.silent ? SILENT_ALERT : undefined,
    'Feature-Caps': options.mayRelease ? RELEASE_CAPABILITY : undefined,
    'Recv-Info': INFO_PACKAGE,
  });
}

/** RFC 6086. */
export const INFO_PACKAGE = 'g.3gpp.mcptt-info';

/** What the gateway supports toward a client (6.3.2.1.5.2). */
export const CLIENT_EXTENSIONS = 'tdialog, norefersub';

/** What a request says about the activity that it begins. A capture has no configuration to say who is who. */
import { SESSION_TYPES, type CallType } from '../../mcptt/call.js';
import { isFocus } from '../../mcptt/feature-tags.js';
import { parseNameAddr } from '../../sip/name-addr.js';
import { canonicalUri } from '../../sip/uri.js';
import {
  attempt,
  ENCRYPTED,
  infoFlag,
  infoOf,
  infoValue,
  listedUris,
  sdpOf,
  type SipContent,
} from '../sip-reading.js';

export interface Opening {
  /** `INVITE` for a REFER too: the two begin the same thing. */
  readonly method: string;
  /** It goes from a controlling function toward a user. */
  readonly terminating: boolean;
  /** A function in the network has already said who sent it. */
  readonly asserted: boolean;
  readonly isSession: boolean;
  /** The sender's SIP identity, or for a terminating request the recipient's. */
  readonly sipUser?: string;
  /** These three are MCPTT identities. */
  readonly user?: string;
  readonly other?: string;
  readonly group?: string;
  readonly displayName?: string;
}

/** `undefined` for one that is encrypted, as an element or as an attribute (TS 24.379 6.6.2.3). */
export function identity(uri: string | undefined): string | undefined {
  if (uri === undefined || uri === ENCRYPTED || /;key-id=/i.test(uri)) return undefined;
  return attempt(() => canonicalUri(uri));
}

/** Applies the indicators in a message's mcptt-info. Gives `undefined` where they are encrypted. */
export function callTypeAfter(before: CallType | undefined, content: SipContent): CallType | undefined {
  const names = ['emergency-ind', 'imminentperil-ind'];
  if (names.some((name) => infoValue(content, name) === ENCRYPTED)) return undefined;
  const session =
    before?.session ?? SESSION_TYPES.find((type) => type === infoValue(content, 'session-type'));
  if (session === undefined) return undefined;
  const emergency = infoFlag(content, 'emergency-ind') ?? before?.urgency === 'emergency';
  const peril = infoFlag(content, 'imminentperil-ind') ?? before?.urgency === 'imminent-peril';
  const broadcast = infoFlag(content, 'broadcast-ind') ?? before?.broadcast ?? false;
  return { session, urgency: emergency ? 'emergency' : peril ? 'imminent-peril' : 'normal', broadcast };
}

export function openingOf(content: SipContent): Opening {
  const { message, envelope, refer, parts } = content;
  const address = (name: string): ReturnType<typeof parseNameAddr> | undefined => {
    const [value] = message?.headers.list(name) ?? [];
    return value === undefined ? undefined : attempt(() => parseNameAddr(value));
  };
  const info = (name: string): string | undefined => identity(infoValue(content, name));
  const method = envelope?.method === 'REFER' ? 'INVITE' : (envelope?.method ?? '');
  const terminating =
    isFocus(message?.headers.get('contact') ?? '') ||
    infoValue(content, 'mcptt-calling-group-id') !== undefined;
  const asserted =
    infoValue(content, 'mcptt-calling-user-id') !== undefined && !message?.headers.has('p-preferred-service');
  const common = {
    method,
    terminating,
    asserted,
    isSession: false,
    displayName: address('from')?.displayName,
  };
  if (terminating) {
    const [user, other, group] = ['request-uri', 'calling-user-id', 'calling-group-id'].map((name) =>
      info(`mcptt-${name}`),
    );
    return { ...common, sipUser: identity(address('to')?.uri), user, other, group };
  }
  const sipUser = identity((address('p-asserted-identity') ?? address('from'))?.uri);
  const listed = identity(refer?.uri ?? listedUris(parts)[0]);
  const isPrivate = infoValue(content, 'session-type') === 'private';
  const named = refer ? listed : info('mcptt-request-uri');
  // A client's PUBLISH and SUBSCRIBE name a user there, not a group.
  const namesUser = !asserted && (method === 'PUBLISH' || method === 'SUBSCRIBE');
  return {
    ...common,
    isSession:
      envelope?.method === 'INVITE' &&
      !infoOf(content) &&
      listed === undefined &&
      sdpOf(content)?.floor !== undefined,
    sipUser,
    user: namesUser ? undefined : info('mcptt-calling-user-id'),
    other: isPrivate || !refer ? listed : undefined,
    group: isPrivate || namesUser ? undefined : named,
  };
}

/** How well `later` fits as what a participating function made of `earlier`. Negative if it cannot be. */
export function likeness(earlier: Opening, later: Opening): number {
  if (earlier.method !== later.method || earlier.terminating !== later.terminating) return -1;
  let score = 0;
  // The function writes the caller's MCPTT ID over whatever a client claimed.
  for (const key of earlier.terminating
    ? (['group', 'other', 'user'] as const)
    : (['group', 'other'] as const)) {
    const [a, b] = [earlier[key], later[key]];
    if (a !== undefined && b !== undefined && a !== b) return -1;
    if (a !== undefined && a === b) score += 2;
  }
  const names = [later.user, later.sipUser].filter((name) => name !== undefined);
  return score + (names.some((name) => name === earlier.sipUser || name === earlier.user) ? 1 : 0);
}

/** What a signalling dialect changes in a message's headers, mcptt-info and SDP. */
import {
  STANDARD_SIGNALLING,
  type FillableElement,
  type Rule,
  type SignallingDialect,
} from '../dialect/signalling.js';
import { readAnswerMode } from '../mcptt/answer-mode.js';
import { ANONYMOUS } from '../mcptt/call.js';
import { listFloorParameters, parameterName } from '../mcptt/floor-parameters.js';
import type { McpttInfo } from '../mcptt/info.js';
import type { FloorSpelling } from '../mcptt/sdp.js';
import { headerKey, SipHeaders } from '../sip/headers.js';

export interface Change {
  readonly what: string;
  /** Absent for something added. */
  readonly from?: string;
  /** Absent for something removed. */
  readonly to?: string;
  /** The dialect's key that caused it. */
  readonly entry: string;
}

export type Report = (change: Change) => void;

export interface MessageKind {
  readonly method: string;
  /** Present for a response to `method`. */
  readonly status?: number;
}

function applies(rule: Rule, { method, status }: MessageKind): boolean {
  if (rule.in !== undefined && (rule.in === 'requests') !== (status === undefined)) return false;
  return rule.methods?.includes(method) ?? true;
}

/** The value after `rule`, where `undefined` is none. */
function outcome(rule: Rule, value: string | undefined): string | undefined {
  if (rule.action === 'add') return value ?? rule.value;
  const wanted = rule['if-value']?.toLowerCase();
  return value === undefined || (wanted !== undefined && wanted !== value.toLowerCase()) ? value : rule.value;
}

/** Rewrites each line of one header in its place. */
function mapHeader(
  headers: SipHeaders,
  name: string,
  entry: string,
  report: Report,
  map: (value: string) => string | undefined,
): SipHeaders {
  const key = headerKey(name);
  const mapped = new SipHeaders();
  for (const line of headers) {
    const to = line.key === key ? map(line.value) : line.value;
    if (to !== line.value) report({ what: `header ${name}`, from: line.value, to, entry });
    if (to !== undefined) mapped.add(line.key === key ? name : line.name, to);
  }
  return mapped;
}

const exactMode = (value: string): string => readAnswerMode(value) ?? value;
const EXACT_FORMS = [
  ['Answer-Mode', exactMode],
  ['Priv-Answer-Mode', exactMode],
  ['Resource-Priority', (value: string): string => value.toLowerCase()],
] as const;

/** Gives new headers. `original` is not changed. */
export function translateHeaders(
  original: SipHeaders | undefined,
  message: MessageKind,
  dialect: SignallingDialect,
  report: Report,
): SipHeaders {
  let headers = original?.clone() ?? new SipHeaders();
  if (dialect['exact-modes']) {
    for (const [name, map] of EXACT_FORMS) {
      if (headers.has(name)) headers = mapHeader(headers, name, 'signalling.exact-modes', report, map);
    }
  }
  dialect.headers.forEach((rule, index) => {
    if (!applies(rule, message)) return;
    const entry = `signalling.headers[${index}]`;
    if (headers.has(rule.header)) {
      headers = mapHeader(headers, rule.header, entry, report, (value) => outcome(rule, value));
      return;
    }
    const to = outcome(rule, undefined);
    if (to === undefined) return;
    headers.add(rule.header, to);
    report({ what: `header ${rule.header}`, to, entry });
  });
  return headers;
}

/**
 * The value for a missing element, if the call has one. It tells the receiver nothing new: a caller whom the server or
 * the policy hides stays anonymous, and the party called in a private call is the user to whom the INVITE is addressed.
 */
const FILLERS: Readonly<Record<FillableElement, (info: McpttInfo) => string | undefined>> = {
  'mcptt-calling-user-id': () => ANONYMOUS,
  'mcptt-called-party-id': (info) => (info.sessionType === 'private' ? info.requestUri : undefined),
};

/** What a client that knows only the session types of Release 13 is told in place of a later one. */
const BASIC_SESSION_TYPES: Readonly<Record<string, string>> = {
  'first-to-answer': 'private',
  adhoc: 'prearranged',
};

function withBasicSessionType(info: McpttInfo, report: Report): McpttInfo {
  const { sessionType: from = '', callingGroupId, requestUri } = info;
  const to = Object.hasOwn(BASIC_SESSION_TYPES, from) ? BASIC_SESSION_TYPES[from] : undefined;
  // Only an invitation to a user names that user or the calling group. A server must get the type that was judged.
  if (to === undefined || (to === 'private' ? requestUri : callingGroupId) === undefined) return info;
  report({ what: 'mcptt-info session-type', from, to, entry: 'signalling.xml.session-types' });
  return info.with({ sessionType: to, emergency: info.emergency ?? info.adhocEmergency });
}

function fillInvitation(
  original: McpttInfo,
  { method, status }: MessageKind,
  { xml }: SignallingDialect,
  report: Report,
): McpttInfo {
  if (method !== 'INVITE' || status !== undefined || original.sessionType === undefined) return original;
  const typed = xml['session-types'] === 'basic' ? withBasicSessionType(original, report) : original;
  return xml.require.reduce((info, name) => {
    const to = info.textOf(name) === undefined ? FILLERS[name](info) : undefined;
    if (to === undefined) return info;
    report({ what: `mcptt-info ${name}`, to, entry: 'signalling.xml.require' });
    return info.withElement(name, to);
  }, typed);
}

export function translateInfo(
  original: McpttInfo,
  message: MessageKind,
  dialect: SignallingDialect,
  report: Report,
): McpttInfo {
  return dialect.info.reduce(
    (info, rule, index) => {
      const from = info.textOf(rule.element);
      const to = applies(rule, message) ? outcome(rule, from) : from;
      if (to === from) return info;
      // An element may hold a key or a whole document, and changes are logged.
      const shown = from !== undefined && from.length > 64 ? `(${from.length} characters)` : from;
      report({ what: `mcptt-info ${rule.element}`, from: shown, to, entry: `signalling.info[${index}]` });
      return to === undefined ? info.without(rule.element) : info.withElement(rule.element, to);
    },
    fillInvitation(original, message, dialect, report),
  );
}

export function floorSpelling({ sdp }: SignallingDialect, report: Report): FloorSpelling {
  const changed = (key: keyof typeof sdp, what: string, from: string, to?: string): void => {
    if (from !== to) report({ what, from, to, entry: `signalling.sdp.${key}` });
  };
  const standard = STANDARD_SIGNALLING.sdp;
  return (parameters) => {
    const unknown = new Set(parameters.unknown);
    const list = listFloorParameters(parameters).flatMap((parameter) => {
      const name = parameterName(parameter);
      const respelt = (key: keyof typeof sdp, to?: string): string[] => {
        changed(key, 'fmtp parameter', parameter, to);
        return to === undefined ? [] : [to];
      };
      if (sdp.omit.includes(name)) return respelt('omit');
      if (sdp['unknown-parameters'] === 'drop' && unknown.has(parameter))
        return respelt('unknown-parameters');
      if (name === 'mc_queueing') return respelt('queueing', sdp.queueing);
      if (name !== 'mc_priority' || (parameters.priority ?? 0) <= sdp['max-priority']) return [parameter];
      return respelt('max-priority', `mc_priority=${sdp['max-priority']}`);
    });
    if (list.length > 1) changed('separator', 'fmtp separator', standard.separator, sdp.separator);
    changed('protocol', 'floor control protocol', standard.protocol, sdp.protocol);
    changed('format', 'floor control format', standard.format, sdp.format);
    return {
      transport: `${sdp.protocol} ${sdp.format}`,
      fmtp: list.length === 0 ? undefined : `${sdp.format} ${list.join(sdp.separator)}`,
    };
  };
}

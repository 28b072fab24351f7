import { readAnswerMode } from '../../mcptt/answer-mode.js';
import { hasIcsi, hasMcpttTag, isFocus } from '../../mcptt/feature-tags.js';
import { splitUnquoted } from '../../sip/headers.js';
import { isDownlink, type SipReading } from '../readings.js';
import { infoFlag, methodOf, succeeded } from '../sip-reading.js';
import type { Rule } from './rule.js';

type SipRule = Rule<SipReading>;

const LONGEST_EXPIRES = '4294967295';
const TAG_AS_SPECIFIED = /^\+g\.3gpp\.(?:mcptt(?:="TRUE")?|icsi-ref="[^":]+")$/i;

export function isInitialInvite(reading: SipReading | undefined): boolean {
  return reading !== undefined && methodOf(reading) === 'INVITE' && reading.envelope?.toTag === '';
}

const readable: SipRule = function* ({ fault }) {
  if (fault !== undefined)
    yield { code: 'malformed-message', detail: `A message cannot be read whole: ${fault}.` };
};

const featureTags: SipRule = function* (reading, trace) {
  if (!reading.message || !isInitialInvite(reading)) return;
  const { headers } = reading.message;
  const missing = ['Contact', 'Accept-Contact'].flatMap((name) => {
    const value = headers.all(name).join();
    // TS 24.379 8.2.1 asks only for the first of the two in a pre-established session.
    const absent = [
      !hasMcpttTag(value) && '+g.3gpp.mcptt',
      trace.kind === 'call' && !hasIcsi(value) && '+g.3gpp.icsi-ref',
    ];
    const tags = absent.filter(Boolean).join(' and ');
    return tags === '' ? [] : [`${name} lacks ${tags}`];
  });
  if (missing.length > 0)
    yield { code: 'missing-feature-tag', detail: `In the INVITE, ${missing.join('; ')}.` };
};

const featureTagSpelling: SipRule = function* ({ message }) {
  for (const name of ['Contact', 'Accept-Contact']) {
    const parameters =
      message?.headers.list(name).flatMap((value) => splitUnquoted(value, ';').slice(1)) ?? [];
    const wrong = parameters.find((tag) => (hasMcpttTag(tag) || hasIcsi(tag)) && !TAG_AS_SPECIFIED.test(tag));
    if (wrong === undefined) continue;
    const detail = `${name} has ${wrong}. A feature tag stands alone, starts with +, and has its URN percent-encoded.`;
    yield { code: 'malformed-feature-tag', detail };
  }
};

const focus: SipRule = function* (reading, trace) {
  if (trace.kind !== 'call' || !isDownlink(reading)) return;
  const answers = succeeded(reading) && isInitialInvite(reading.request);
  if (!answers && !isInitialInvite(reading)) return;
  if (isFocus(reading.message?.headers.get('contact') ?? '')) return;
  yield {
    code: 'missing-isfocus',
    detail: `The Contact of the ${answers ? '200' : 'INVITE'} lacks isfocus.`,
  };
};

const resourcePriority: SipRule = function* (reading) {
  const method = methodOf(reading);
  if ((method !== 'INVITE' && method !== 'REFER') || isDownlink(reading)) return;
  if (!infoFlag(reading, 'emergency-ind') && !infoFlag(reading, 'imminentperil-ind')) return;
  if (reading.message?.headers.has('resource-priority') || reading.refer?.headers.has('resource-priority'))
    return;
  yield { code: 'missing-resource-priority', detail: `An urgent ${method} has no Resource-Priority.` };
};

const answerMode: SipRule = function* ({ message, refer }) {
  for (const name of ['Answer-Mode', 'Priv-Answer-Mode']) {
    const value = message?.headers.get(name) ?? refer?.headers.get(name);
    if (value === undefined || /^(auto|manual)\s*(;|$)/i.test(value)) continue;
    const meant = readAnswerMode(value) ?? 'Auto or Manual';
    yield { code: 'answer-mode-spelling', detail: `${name} is "${value}", not ${meant}.` };
  }
};

const expires: SipRule = function* (reading) {
  const { message, envelope, request } = reading;
  if (!message || (envelope?.method !== 'PUBLISH' && envelope?.method !== 'SUBSCRIBE')) return;
  if (!/^presence\s*(;|$)/i.test((request ?? reading).message?.headers.get('event') ?? '')) return;
  const value = message.headers.get('expires');
  if (value === '0' || value === LONGEST_EXPIRES) return;
  if (message.kind === 'request') {
    const found = value === undefined ? 'no Expires' : `Expires: ${value}`;
    const detail = `An affiliation ${message.method} has ${found}, not ${LONGEST_EXPIRES} or 0.`;
    yield { code: 'short-expires', detail, remedy: 'signalling: { short-expires: accept }' };
  } else if (
    succeeded(reading) &&
    value !== undefined &&
    request?.message?.headers.get('expires') === LONGEST_EXPIRES
  ) {
    const detail = `An affiliation ${envelope.method} was granted Expires: ${value}, not ${LONGEST_EXPIRES}.`;
    const remedy =
      /^[1-9]\d{0,8}$/.test(value) && Number(value) >= 60 ? `signalling: { expires: ${value} }` : undefined;
    yield { code: 'short-expires', detail, remedy };
  }
};

export const HEADER_RULES = [
  readable,
  featureTags,
  featureTagSpelling,
  focus,
  resourcePriority,
  answerMode,
  expires,
];

import { listFloorParameters, parameterName } from '../../mcptt/floor-parameters.js';
import { childElements, type XmlElement } from '../../mcptt/xml/element.js';
import type { SipReading } from '../readings.js';
import { infoOf, sdpOf, succeeded } from '../sip-reading.js';
import { isInitialInvite } from './header-rules.js';
import type { Rule } from './rule.js';

type SipRule = Rule<SipReading>;

const NAMESPACES: ReadonlyMap<string, string> = new Map([
  ['mcpttinfo', 'urn:3gpp:ns:mcpttInfo:1.0'],
  ['resource-lists', 'urn:ietf:params:xml:ns:resource-lists'],
  ['presence', 'urn:ietf:params:xml:ns:pidf'],
  ['poc-settings', 'urn:oma:params:xml:ns:poc:poc-settings'],
  ['filter-set', 'urn:ietf:params:xml:ns:simple-filter'],
]);

/** The children of mcptt-Params in the schema's order, and whether each wraps its value (TS 24.379 F.1.2). */
const WRAPPED: ReadonlyMap<string, boolean> = new Map([
  ['mcptt-access-token', true],
  ['session-type', false],
  ['mcptt-request-uri', true],
  ['mcptt-calling-user-id', true],
  ['mcptt-called-party-id', true],
  ['mcptt-calling-group-id', true],
  ['emergency-ind', true],
  ['alert-ind', true],
  ['imminentperil-ind', true],
  ['broadcast-ind', false],
  ['mc-org', false],
  ['floor-state', false],
  ['associated-group-id', true],
  ['originated-by', true],
  ['MKFC-GKTPs', false],
  ['mcptt-client-id', true],
  ['alert-ind-rcvd', true],
  ['anyExt', false],
]);
const ORDER = [...WRAPPED.keys()];

function infoElements(reading: SipReading): XmlElement[] {
  const info = infoOf(reading);
  const [parameters] = info ? childElements(info, 'mcptt-Params') : [];
  return parameters ? childElements(parameters).filter(({ name }) => WRAPPED.has(name)) : [];
}

const namespaces: SipRule = function* ({ parts }) {
  for (const { xml } of parts) {
    const expected = xml && NAMESPACES.get(xml.name);
    if (!xml || expected === undefined || xml.namespace === expected) continue;
    const found = xml.namespace === '' ? 'no namespace' : xml.namespace;
    const remedy =
      xml.name === 'mcpttinfo' && xml.namespace === ''
        ? 'signalling: { xml: { namespace: false } }'
        : undefined;
    yield { code: 'missing-namespace', detail: `<${xml.name}> is in ${found}, not ${expected}.`, remedy };
  }
};

const infoPresent: SipRule = function* (reading, trace) {
  if (trace.kind !== 'call' || !isInitialInvite(reading) || reading.fault !== undefined || infoOf(reading))
    return;
  yield { code: 'missing-info', detail: "A call's INVITE has no mcptt-info body." };
};

const infoSchema: SipRule = function* (reading) {
  const elements = infoElements(reading);
  const bare = elements.find((element) => WRAPPED.get(element.name) && childElements(element).length === 0);
  if (bare) {
    const detail = `<${bare.name}> holds bare text, not mcpttURI, mcpttString or mcpttBoolean.`;
    yield { code: 'unwrapped-value', detail, remedy: 'signalling: { xml: { wrappers: false } }' };
  }
  for (const [index, { name }] of elements.entries()) {
    const before = elements[index - 1]?.name;
    if (before === undefined || ORDER.indexOf(before) < ORDER.indexOf(name)) continue;
    const problem =
      before === name ? 'is given twice' : `comes after <${before}>, against the schema's order`;
    yield { code: 'element-order', detail: `In mcptt-info, <${name}> ${problem}.` };
    return;
  }
};

const floorSection: SipRule = function* ({ parts }) {
  const text = parts.find((part) => part.sdp)?.body.toString() ?? '';
  const [, transport] = /^m=application \d+ (udp mcptt)[ \t]*\r?$/im.exec(text) ?? [];
  if (transport !== undefined && transport !== 'udp MCPTT') {
    const detail = `The floor control stream is "${transport}", not "udp MCPTT".`;
    const protocol = transport.startsWith('udp') ? 'udp' : 'UDP';
    const format = transport.endsWith('MCPTT') ? 'MCPTT' : 'mcptt';
    const remedy = `signalling: { sdp: { protocol: ${protocol}, format: ${format} } }`;
    yield { code: 'floor-transport-spelling', detail, remedy };
  }
  const [fmtp = ''] = /^a=fmtp:MCPTT.*/im.exec(text) ?? [];
  const [misspelt] = /\bmc_queu?ing\b/i.exec(fmtp) ?? [];
  if (misspelt !== undefined) {
    const remedy = `signalling: { sdp: { queueing: ${misspelt.toLowerCase()} } }`;
    yield { code: 'misspelt-fmtp', detail: `a=fmtp has ${misspelt} for mc_queueing.`, remedy };
  }
  const [, priority] = /\bmc_priority=([^\s;:,]*)/i.exec(fmtp) ?? [];
  if (
    priority !== undefined &&
    !(/^\d+$/.test(priority) && Number(priority) >= 1 && Number(priority) <= 255)
  ) {
    yield { code: 'priority-out-of-range', detail: `a=fmtp has mc_priority=${priority}, outside 1 to 255.` };
  }
};

const answer: SipRule = function* (reading) {
  const [offer, answered] = [reading.request && sdpOf(reading.request), sdpOf(reading)];
  if (!offer || !answered || !succeeded(reading)) return;
  const lost = offer.sections[answered.sections.length];
  if (lost) {
    const detail = `The answer leaves out the offer's m=${lost.media} line. A refused stream is kept, with port 0.`;
    yield { code: 'answer-omits-stream', detail };
  }
  const [asked, given] = [offer.floor?.floorParameters, answered.floor?.floorParameters];
  if (!asked || !given) return;
  const offered = [...listFloorParameters(asked).map(parameterName), 'mc_ssrc'];
  const extra = listFloorParameters({ ...given, unknown: [] }).find(
    (item) => !offered.includes(parameterName(item)),
  );
  if (extra !== undefined) {
    yield { code: 'answer-exceeds-offer', detail: `The answer has ${extra}, which was not offered.` };
  } else if ((given.priority ?? 0) > (asked.priority ?? 0)) {
    const detail = `The answer raises mc_priority from ${asked.priority} to ${given.priority}.`;
    yield { code: 'answer-exceeds-offer', detail };
  }
};

export const BODY_RULES = [namespaces, infoPresent, infoSchema, floorSection, answer];

/** SIP and floor control written by hand, and a history to play them into. */
import { httpSection } from '../../src/config/sections/http.js';
import { encodeMessage } from '../../src/floor-relay/codec/index.js';
import { Inspector } from '../../src/inspect/inspector.js';
import { ACCEPT_CONTACT, CONTACT_TAGS, FOCUS_TAGS } from '../../src/mcptt/feature-tags.js';
import { EventBus } from '../../src/telemetry/event-bus.js';
import { FakeClock } from '../support/fake-clock.js';

export const GROUP = 'sip:fire@example.org';
export const NORMAL = { session: 'prearranged', urgency: 'normal', broadcast: false };

/** `start` is a method, or a status and a method, as in `200 INVITE`. A header set to undefined is left out. */
export function sip(start, { callId = 'c', sequence = 1, inDialog = false, headers = {}, body = '' } = {}) {
  const [method, status] = start.split(' ').reverse();
  const all = {
    Via: `SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK${sequence}`,
    From: '<sip:alice@example.org>;tag=a',
    To: `<sip:mcptt@example.org>${status || inDialog ? ';tag=b' : ''}`,
    'Call-ID': callId,
    CSeq: `${sequence} ${method}`,
    ...headers,
    'Content-Length': Buffer.byteLength(body),
  };
  const lines = Object.entries(all).flatMap(([name, value]) =>
    [value ?? []].flat().map((item) => `${name}: ${item}\r\n`),
  );
  const first = status ? `SIP/2.0 ${status} Reason` : `${method} sip:mcptt@example.org SIP/2.0`;
  return Buffer.concat([Buffer.from(`${first}\r\n${lines.join('')}\r\n`), Buffer.from(body)]);
}

export function sdp(port, fmtp = 'mc_queueing;mc_priority=5') {
  const head = `v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio ${port + 2} RTP/AVP 99\r\n`;
  return `${head}m=application ${port} udp MCPTT\r\na=fmtp:MCPTT ${fmtp}\r\n`;
}

/** An INVITE that follows the specification, until `edit` changes its body or `headers` its headers. */
export function invite({ edit = (body) => body, headers = {}, port = 4000, ...rest } = {}) {
  const info =
    '<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>prearranged</session-type>' +
    `<mcptt-request-uri type="Normal"><mcpttURI>${GROUP}</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>`;
  return sip('INVITE', {
    ...rest,
    headers: {
      Contact: `<sip:alice@127.0.0.1>${CONTACT_TAGS}`,
      'Accept-Contact': ACCEPT_CONTACT,
      'Content-Type': 'multipart/mixed;boundary=b',
      ...headers,
    },
    body: edit(
      `--b\r\nContent-Type: application/sdp\r\n\r\n${sdp(port)}\r\n` +
        `--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n${info}\r\n--b--\r\n`,
    ),
  });
}

export function answer({ body = sdp(5000), headers = {}, ...rest } = {}) {
  const own = { Contact: `<sip:call@127.0.0.1>${FOCUS_TAGS}`, 'Content-Type': 'application/sdp', ...headers };
  return sip('200 INVITE', { ...rest, headers: own, body });
}

export function floor(type, values = {}, { ack = false, format } = {}) {
  const fields = Object.entries(values).map(([name, value]) => ({ name, value }));
  return encodeMessage({ type, ackRequired: ack, ssrc: 1, fields }, format);
}

/** A history on a bus of its own. `begin` starts an activity, and gives the means to play its events. */
export function stage(history = {}, { examined = false, folder } = {}) {
  const clock = new FakeClock(1_700_000_000_000);
  const bus = new EventBus(clock);
  const inspector = new Inspector({
    config: httpSection.parse({ history }).history,
    folder,
    clock,
    emit: bus.emit,
  });
  const kept = inspector.history;
  for (const sink of examined ? inspector.sinks : [kept.sink]) bus.subscribe(sink);
  const ends = { local: { address: '127.0.0.1', port: 5060 }, remote: { address: '127.0.0.1', port: 5070 } };
  const wire = (direction, bytes) => {
    const callId = /Call-ID: (\S+)/.exec(bytes.toString('latin1'))[1];
    bus.emit({
      type: 'sip',
      interface: 'i',
      traffic: { direction, transport: 'udp', ...ends, callId, bytes },
    });
  };
  let serial = 0;

  function begin(activity, { kind = 'call', legs = { client: activity }, callType = NORMAL } = {}) {
    const emit = (type, rest = {}) => bus.emit({ type, activity, ...rest });
    const trace = { traceId: '1'.repeat(32), spanId: '2'.repeat(16) };
    emit('activity-started', { kind, procedure: 'test', method: 'INVITE', origin: 'client', trace });
    const leg = (side, callId) =>
      emit('activity-leg', { side, peer: `${side}-peer`, dialect: 'standard', callId });
    for (const [side, callId] of Object.entries(legs)) leg(side, callId);
    emit('activity-described', { facts: { user: 'sip:alice@example.org', group: GROUP, callType } });
    return {
      emit,
      leg,
      floor(side, direction, bytes, translatedFrom) {
        emit('floor', {
          side,
          peer: `${side}-peer`,
          direction,
          ...ends,
          bytes,
          messages: [],
          serial: ++serial,
          translatedFrom,
        });
        return serial;
      },
      end: (outcome = 'completed') => emit('activity-ended', { outcome, cause: 'over' }),
      trace: () => kept.trace(activity),
    };
  }
  return { clock, bus, inspector, history: kept, wire, begin };
}

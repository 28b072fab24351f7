/** The SIP habits of the MCOP client, as reading one public copy of its SDK shows them. */
import type { SipRecord } from '../peer/sip-record.js';

/** It can be set to leave out the namespace, and puts `alert-ind` on every call. */
export function writeMcopInfo(xml: string): string {
  const alert = '<alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>';
  const addsAlert = xml.includes('<session-type>') && !xml.includes('<alert-ind');
  const bare = xml.replace(' xmlns="urn:3gpp:ns:mcpttInfo:1.0"', '');
  return addsAlert ? bare.replace('</mcptt-Params>', `${alert}$&`) : bare;
}

/** A priority outside 1 to 9 goes out as 0. */
export function writeMcopSdp(sdp: string): string {
  return sdp.replace(/mc_priority=\d{2,}/, 'mc_priority=0');
}

function multipartFaults(boundary: string, body: string): (string | false)[] {
  if (boundary.startsWith('"')) return ['the boundary is quoted'];
  const parts = `\r\n${body}`.split(`\r\n--${boundary}`).slice(1);
  const partFaults = parts.slice(0, -1).flatMap((part) => {
    const [head = '', ...pieces] = part.replace(/\r\n$/, '').split(/\r?\n\r?\n/);
    return [
      !/^Content-Type: [a-z0-9.+/-]+\r?$/m.test(head) &&
        "a part's Content-Type is not a bare lower-case type",
      pieces.length > 1 && 'a part holds a blank line',
    ];
  });
  return [!parts.at(-1)?.startsWith('--') && 'the closing delimiter is missing', ...partFaults];
}

/** It stops reading an invitation at the first of these that is missing. A server's invitation has `isfocus`. */
function missingElements(record: SipRecord, body: string): string[] {
  const startsCall = record.title === 'INVITE' && !/;tag=/.test(record.header('To') ?? '');
  if (!startsCall || !record.header('Contact')?.includes('isfocus')) return [];
  const called = body.includes('>private<') ? 'mcptt-called-party-id' : 'mcptt-calling-group-id';
  return ['mcptt-request-uri', 'mcptt-calling-user-id', 'session-type', called]
    .filter((name) => !body.includes(`<${name}`))
    .map((name) => `${name} is missing`);
}

export function mcopSipFaults(record: SipRecord): string[] {
  const body = record.message.body.toString();
  const boundary = /^multipart\/.*boundary=(.*)$/i.exec(record.header('Content-Type') ?? '')?.[1];
  const spelt = (name: string, pattern: RegExp): string | false => {
    const value = record.header(name);
    return value !== undefined && !pattern.test(value) && `${name} is spelt ${value}`;
  };
  return [
    ...(boundary === undefined ? [] : multipartFaults(boundary, body)),
    spelt('Answer-Mode', /^(Auto|Manual)$/),
    spelt('Priv-Answer-Mode', /^(Auto|Manual)$/),
    spelt('Resource-Priority', /^mcptt[pq]\.\d+$/),
    /mc_priority=\d\d/.test(body) && 'mc_priority has more than one digit',
    /mc_granted=/.test(body) && 'mc_granted has a value',
    /<mcpttURI(\/>|>(\s|<))|\s<\/mcpttURI>/.test(body) &&
      'an identity is empty, or has white space around it',
    ...missingElements(record, body),
  ].filter((fault) => fault !== false);
}

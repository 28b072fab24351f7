/** A server on a bare socket calls Bob, and reserves its resources only after the gateway's reliable 183 (RFC 3312). */
import type { Test } from 'tap';
import { Leg, Peer } from '../sip/contract/peer.js';
import { GROUPS, SERVER_ID, type Rig } from './rig.js';

const offer = (version: number, local: string) =>
  [
    'v=0',
    `o=- 1 ${version} IN IP4 127.0.0.1`,
    's=-',
    'c=IN IP4 127.0.0.1',
    't=0 0',
    'm=audio 9000 RTP/AVP 99',
    'i=speech',
    'a=rtpmap:99 AMR-WB/16000',
    `a=curr:qos local ${local}`,
    'a=curr:qos remote none',
    'a=des:qos mandatory local sendrecv',
    'a=des:qos optional remote sendrecv',
    'm=application 9002 udp MCPTT',
    'a=fmtp:MCPTT mc_queueing;mc_priority=5',
    '',
  ].join('\r\n');

export async function callWithPreconditions(t: Test, rig: Rig, carrier: 'UPDATE' | 'PRACK') {
  const peer = await Peer.udp(
    rig.gateway.addresses('boundary').find(({ transport }) => transport === 'udp').port,
  );
  t.teardown(peer.close);
  const info =
    '<mcpttinfo><mcptt-Params><session-type>prearranged</session-type>' +
    `<mcptt-request-uri>${rig.bob.id}</mcptt-request-uri>` +
    '<mcptt-calling-user-id>sip:dana@county.example.org</mcptt-calling-user-id>' +
    `<mcptt-calling-group-id>${GROUPS.mutualAid}</mcptt-calling-group-id></mcptt-Params></mcpttinfo>`;
  const invite = peer.request('INVITE', {
    uri: rig.serviceId,
    headers: {
      Require: 'precondition',
      Supported: '100rel',
      'Answer-Mode': 'Manual',
      'P-Asserted-Identity': `<${SERVER_ID}>`,
      Contact: `<${peer.uri}>;+g.3gpp.mcptt;isfocus`,
      'Content-Type': 'multipart/mixed;boundary=b',
    },
    body:
      `--b\r\nContent-Type: application/sdp\r\n\r\n${offer(1, 'none')}\r\n` +
      `--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n${info}\r\n--b--\r\n`,
  });
  const progress = await peer.next(/^(183|[2-6]\d\d) INVITE/);
  t.match([progress.status, String(progress.body)], [183, /a=curr:qos remote none/]);
  const leg = new Leg(peer, 'caller', invite, progress);
  const ready = offer(2, 'sendrecv');
  const headers = { RAck: `${progress.get('rseq')} 1 INVITE` };
  leg.request('PRACK', { headers, body: carrier === 'PRACK' ? ready : '' });
  let answer = await peer.next(/PRACK/);
  if (carrier === 'UPDATE') {
    t.equal(peer.count('200 INVITE'), 0);
    leg.request('UPDATE', { body: ready });
    answer = await peer.next(/UPDATE/);
  }
  t.match([answer.status, String(answer.body)], [200, /a=curr:qos remote sendrecv/]);
  const call = await rig.bob.incoming.next();
  await call.answer();
  let response;
  while ((response = await peer.next(/^(18\d|200) INVITE/)).status < 200) {
    if (response.get('rseq')) leg.request('PRACK', { headers: { RAck: `${response.get('rseq')} 1 INVITE` } });
  }
  leg.ack(response);
  leg.request('BYE');
  await peer.next('200 BYE');
  await call.ended();
}

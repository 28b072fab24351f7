import fc from 'fast-check';
import t from 'tap';
import { listFloorParameters } from '../../src/mcptt/floor-parameters.js';
import { parseSdp, pckMessage, writeSdp } from '../../src/mcptt/sdp.js';
import { callSdp, isRefusal, sdpText, SEEDED, SPEECH } from './fixtures.js';

const HERE = 'c=IN IP4 127.0.0.2';
const at = (port, address = '127.0.0.2') => ({ address, port });
const fmtpOf = (text) => listFloorParameters(parseSdp(text).remote.floorParameters).join(';');

t.test('every spelling of the floor control parameters', async (t) => {
  for (const [written, read = 'mc_queueing;mc_priority=5'] of [
    ['mc_queueing;mc_priority=5'],
    ['mc_queueing:mc_priority=5'],
    [' mc_priority = 5 ; MC_QUEING;'],
    ['mc_queueing=1 mc_priority=05,mc_granted=0'],
    ['mc_priority=9;mc_queueing\r\na=fmtp:mcptt mc_priority=5'],
    ['mc_priority=0;mc_granted;mc_implicit_request', 'mc_granted;mc_implicit_request'],
    ['mc_priority=999', 'mc_priority=255'],
    ['mc_priority=x;mc_ssrc=4294967296', ''],
    [
      'mc_floor_ssrc=4294967295;mc_no_floor_ctrl;mc_ssrc=0',
      'mc_ssrc=0;mc_no_floor_ctrl;mc_floor_ssrc=4294967295',
    ],
    ['Vendor=A;x_mc_granted', 'Vendor=A'],
  ]) {
    t.equal(fmtpOf(callSdp(written)), read, written);
  }
  t.equal(
    fmtpOf(callSdp().replace('udp MCPTT', 'UDP  mcptt').replaceAll('\r\n', '\n')),
    'mc_queueing;mc_priority=5',
  );
});

t.test('where a party receives', async (t) => {
  const remote = (...lines) => parseSdp(sdpText(...lines)).remote;
  t.has(parseSdp(callSdp()), {
    remote: { speech: at(4000), speechControl: at(4001), floor: at(4002) },
    mediaStreams: { audio: 1, control: 2 },
  });
  t.same(remote(HERE, ...SPEECH, 'a=rtcp:5000').speechControl, at(5000));
  t.same(remote(HERE, ...SPEECH, 'a=rtcp:5000 IN IP4 127.0.0.9').speechControl, at(5000, '127.0.0.9'));
  t.same(remote(HERE, ...SPEECH, 'a=rtcp-mux').speechControl, at(4000));
  t.same(remote(HERE, ...SPEECH, 'c=IN IP6 0:0:0:0:0:0:0:1').speech, at(4000, '::1'));
  t.same(remote('c=IN IP6 ::FFFF:7f00:2', ...SPEECH).speech, at(4000));
  t.equal(remote('c=IN IP4 0.0.0.0', ...SPEECH).speech, undefined, 'on hold');
  t.equal(remote(HERE, 'm=audio 65535 RTP/AVP 0').speechControl, undefined);
  t.equal(remote(HERE, ...SPEECH, 'm=application 0 udp MCPTT').floor, undefined);
  t.same(remote(HERE, 'm=audio 6000 RTP/AVP 0', 'm=video 6002 RTP/AVP 31', ...SPEECH).speech, at(4000));
  t.same(
    remote(HERE, 'a=ice-ufrag:u', 'a=ice-pwd:p', ...SPEECH, 'm=application 9 udp MCPTT', 'a=ice-ufrag:f').ice,
    {
      speech: { ufrag: 'u', password: 'p' },
      floor: { ufrag: 'f', password: 'p' },
    },
  );
});

t.test('what cannot be relayed is refused, with the cause', async (t) => {
  for (const [text, message] of [
    [sdpText('c=IN IP4 localhost', ...SPEECH), /names are not resolved/],
    [sdpText(HERE, ...SPEECH, 'a=rtcp:5000 IN IP4 localhost'), /names are not resolved/],
    [sdpText('c=IN IP4 224.0.0.1/16', ...SPEECH), /unicast/],
    [sdpText('c=IN IP4 255.255.255.255', ...SPEECH), /unicast/],
    [sdpText(...SPEECH), /no c= line/],
    [sdpText(HERE, 'm=audio 65536 RTP/AVP 0'), /port/],
    [sdpText(HERE, 'm=audio 4000'), /m= line/],
    [sdpText('hello'), /type=value/],
    [callSdp() + callSdp(), /only one/],
    ['\r\n', /empty/],
  ]) {
    t.throws(() => parseSdp(text), { name: 'MalformedInput', message });
  }
});

t.test('lines are kept, and written in the order of RFC 8866', async (t) => {
  const sdp = parseSdp(
    sdpText('a=x', 'b=AS:41', HERE, 'm=audio 4000 RTP/AVP 0', 'a=key-mgmt:mikey AQID', 'y=1', 'i=speech'),
  );
  t.equal(
    writeSdp(sdp),
    sdpText(
      HERE,
      'b=AS:41',
      't=0 0',
      'a=x',
      'm=audio 4000 RTP/AVP 0',
      'i=speech',
      'a=key-mgmt:mikey AQID',
      'y=1',
    ),
  );
  t.same(pckMessage(sdp), Buffer.of(1, 2, 3));
});

t.test('damaged SDP is refused, or written to mean the same', async (t) => {
  const valid = `${callSdp('mc_priority=5;x=1')}a=rtcp:1\r\n`;
  const piece = fc.oneof(
    fc.constantFrom('\r', '\n', '\0', ' ', '=', ':', '/', '\nm=audio 1 RTP/AVP 0\n', '\nc=IN IP6 ::1\n'),
    fc.string({ maxLength: 3 }),
  );
  let accepted = 0;
  fc.assert(
    fc.property(fc.nat(valid.length), fc.nat(4), piece, (at, cut, insert) => {
      let sdp;
      try {
        sdp = parseSdp(valid.slice(0, at) + insert + valid.slice(at + cut));
      } catch (error) {
        return isRefusal(error);
      }
      accepted++;
      return JSON.stringify(parseSdp(writeSdp(sdp)).remote) === JSON.stringify(sdp.remote);
    }),
    { ...SEEDED, numRuns: 3000 },
  );
  t.ok(accepted > 500, `${accepted} were accepted`);
});

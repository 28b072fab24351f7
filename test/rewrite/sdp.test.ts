import t from 'tap';
import { parseSdp, writeSdp } from '../../src/mcptt/sdp.js';
import { answerAlone, answerFrom, offerFrom, speechAgrees } from '../../src/rewrite/sdp.js';
import { callSdp, sdpText, SPEECH } from '../mcptt/fixtures.js';

const local = {
  address: '127.0.0.1',
  speechPort: 21000,
  floorPort: 21002,
  floorSsrc: 77,
  ice: { ufrag: 'ours', password: 'secret' },
};
const HEAD = ['v=0', 'o=- 77 1 IN IP4 127.0.0.1', 's=-', 'c=IN IP4 127.0.0.1', 't=0 0'];
const OUR_SPEECH = ['m=audio 21000 RTP/AVP 96', 'i=speech', 'a=rtpmap:96 AMR-WB/16000'];
const OUR_FLOOR = 'm=application 21002 udp MCPTT';
const FLOOR = 'm=application 4002 udp MCPTT';

const sdp = (...lines) => parseSdp(sdpText('c=IN IP4 127.0.0.2', ...lines));
const call = (fmtp?) => parseSdp(callSdp(fmtp));
const linesOf = (description) => writeSdp(description).trimEnd().split('\r\n');
const fmtpOf = (description) => /a=fmtp:MCPTT (.*)/.exec(writeSdp(description))?.[1];

t.test('an offer keeps what crosses, and shows no address of the other side', async (t) => {
  const source = parseSdp(
    [
      ...[
        'v=0',
        'o=alice 1 1 IN IP4 phone.example.org',
        's=127.0.0.2',
        'u=http://PHONE.example.org/',
        'c=IN IP4 127.0.0.2',
      ],
      ...[
        't=0 0',
        'a=ice-ufrag:u',
        'a=ice-pwd:p',
        'a=group:BUNDLE a',
        'a=key-mgmt:mikey AQID',
        'm=video 5000 RTP/AVP 31',
      ],
      ...SPEECH,
      ...[
        'a=mid:a',
        'a=rtcp:4001',
        'a=rtcp-mux',
        'a=candidate:1 1 UDP 1 127.0.0.2 4000 typ host',
        'a=ssrc:1 cname:a@127.0.0.5',
      ],
      ...[
        'a=x-via:[::1]',
        'a=x-long:0:0:0:0:0:0:0:1',
        'a=x-vendor:1.2',
        'a=sendonly',
        FLOOR,
        'c=IN IP4 127.0.0.3',
      ],
      'a=fmtp:MCPTT mc_granted;mc_implicit_request;mc_priority=9;mc_ssrc=4;mc_floor_ssrc=5;x=1;relay=127.0.0.3',
    ].join('\r\n'),
  );
  t.same(linesOf(offerFrom(source, { local, floor: { granted: false }, maxPriority: 3 })), [
    ...[...HEAD, 'a=key-mgmt:mikey AQID', ...OUR_SPEECH, 'a=x-vendor:1.2', 'a=sendonly', OUR_FLOOR],
    'a=fmtp:MCPTT mc_priority=3;mc_implicit_request;mc_floor_ssrc=77;x=1',
  ]);
});

t.test("an answer has the offer's m-lines in the offer's order", async (t) => {
  const offer = sdp(
    FLOOR,
    'a=mid:f',
    'm=video 5000 RTP/AVP 31',
    'a=mid:v',
    ...SPEECH,
    'm=audio 6000 RTP/AVP 0',
  );
  const answer = answerFrom(offer, call(), { local });
  t.same(linesOf(answer), [
    ...HEAD,
    OUR_FLOOR,
    'a=mid:f',
    'm=video 0 RTP/AVP 31',
    'a=mid:v',
    ...OUR_SPEECH,
    'm=audio 0 RTP/AVP 0',
  ]);
  t.same(answer.mediaStreams, { audio: 3, control: 1 });
  t.same(linesOf(answerFrom(call(), sdp(...SPEECH), { local })), [
    ...HEAD,
    ...OUR_SPEECH,
    'm=application 0 udp MCPTT',
  ]);
  t.same(linesOf(answerFrom(sdp(...SPEECH), call(), { local })), [...HEAD, ...OUR_SPEECH]);
});

t.test('an answer holds only offered parameters, and never raises the priority', async (t) => {
  const all = 'mc_queueing;mc_priority=7;mc_granted;mc_implicit_request;mc_ssrc=4;mc_floor_ssrc=5;x=2;y';
  for (const [offered, answered, expected, options] of [
    ['', all, undefined],
    ['mc_priority=5;X=1', all, 'mc_priority=5;x=2'],
    ['mc_priority=9', all, 'mc_priority=7'],
    ['mc_priority=9', all, 'mc_priority=2', { maxPriority: 2 }],
    ['mc_priority=9', all, undefined, { maxPriority: 0 }],
    ['mc_implicit_request', all, 'mc_implicit_request;mc_ssrc=4'],
    ['mc_granted;mc_queueing', all, 'mc_granted', { floor: { queueing: false, implicitRequest: true } }],
    ['mc_queueing;mc_priority=5;mc_floor_ssrc=1', '', 'mc_floor_ssrc=77'],
  ]) {
    t.equal(
      fmtpOf(answerFrom(call(offered), call(answered), { local, ...options })),
      expected,
      `${offered} / ${answered}`,
    );
  }
});

const MANY = [
  'm=audio 4000 RTP/AVP 0 96 101',
  'a=rtpmap:96 AMR-WB/16000/1',
  'a=fmtp:96 mode-set=2',
  'a=rtpmap:101 telephone-event/8000',
];

t.test('an answer holds only offered codecs', async (t) => {
  const formats = (...lines) => answerFrom(sdp(...MANY), sdp(...lines), { local }).speech?.formats;
  t.same(formats('m=audio 1 RTP/AVP 8 0', 'a=rtpmap:0 PCMU/8000/1'), ['0']);
  t.same(formats('m=audio 1 RTP/AVP 97', 'a=rtpmap:97 amr-wb/16000'), ['97'], 'under a number of its own');
  t.equal(
    formats('m=audio 1 RTP/AVP 96 101', 'a=rtpmap:96 EVS/16000', 'a=rtpmap:101 telephone-event/8000'),
    undefined,
  );
  t.equal(formats('m=audio 0 RTP/AVP 96'), undefined);
});

t.test('an answer made alone settles on one codec, and never grants', async (t) => {
  const offer = sdp(
    ...MANY,
    'a=key-mgmt:mikey AQID',
    'a=sendonly',
    FLOOR,
    'a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request;x',
  );
  const session = answerAlone(offer, { local });
  t.same(linesOf(session), [
    ...[...HEAD, 'm=audio 21000 RTP/AVP 96 101', ...MANY.slice(1), 'a=recvonly', OUR_FLOOR],
    'a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_implicit_request',
  ]);
  t.same(offerFrom(offer, { local, within: session }).speech.formats, ['96', '101']);
  const pcmu = sdp('m=audio 4000 RTP/AVP 0');
  t.same(answerAlone(offer, { local, within: pcmu }).speech.formats, ['0']);
  t.same(answerAlone(offer, { local, previous: answerAlone(pcmu, { local }) }).speech.formats, ['0', '101']);
  t.equal(answerAlone(pcmu, { local, within: session }).speech, undefined);
  t.equal(answerAlone(sdp('m=audio 4000 TCP/RTP/AVP 0'), { local }).speech, undefined);
});

t.test('speech agrees only under one payload type, framing and profile', async (t) => {
  const agrees = (...lines) => speechAgrees(sdp(...MANY), sdp(...lines));
  t.ok(agrees(...SPEECH));
  t.ok(agrees('m=audio 1 RTP/AVP 0', 'a=rtpmap:0 pcmu/8000'));
  t.notOk(agrees('m=audio 1 RTP/AVP 97', 'a=rtpmap:97 AMR-WB/16000'));
  t.notOk(agrees(...SPEECH, 'a=fmtp:96 octet-align=1'));
  t.notOk(agrees('m=audio 1 RTP/SAVP 0'));
  t.notOk(agrees('m=audio 1 RTP/AVP 101', 'a=rtpmap:101 telephone-event/8000'));
  t.notOk(agrees(FLOOR));
});

t.test('a party that offers ICE gets ICE-lite, in later offers too', async (t) => {
  const offer = sdp('a=ice-ufrag:u', 'a=ice-pwd:p', ...SPEECH, FLOOR);
  const expected = [
    ...[...HEAD, 'a=ice-lite', 'a=ice-ufrag:ours', 'a=ice-pwd:secret', ...OUR_SPEECH],
    'a=candidate:1 1 UDP 2130706431 127.0.0.1 21000 typ host',
    'a=candidate:1 2 UDP 2130706430 127.0.0.1 21001 typ host',
    OUR_FLOOR,
    'a=candidate:1 1 UDP 2130706431 127.0.0.1 21002 typ host',
  ];
  const previous = answerAlone(offer, { local });
  t.same(linesOf(previous), expected);
  t.same(linesOf(offerFrom(call(''), { local, previous })), expected);
  t.notMatch(writeSdp(answerFrom(call(), offer, { local })), /ice|candidate/);
});

t.test('a leg keeps its origin and m-lines, and its version steps only on change', async (t) => {
  const first = answerAlone(sdp('m=video 5000 RTP/AVP 31', FLOOR, ...SPEECH), { local });
  t.equal(offerFrom(call(''), { local, previous: first }).origin.version, '1');
  const second = offerFrom(sdp(...SPEECH), { local, previous: first });
  t.same(
    [second.origin, second.sections.map(({ port }) => port)],
    [{ ...first.origin, version: '2' }, [0, 0, 21000]],
  );
  const third = offerFrom(call(), { local, previous: second });
  t.same([third.origin.version, third.sections.map(({ port }) => port)], ['3', [0, 21002, 21000]]);
  t.match(writeSdp(offerFrom(call(), { local: { ...local, address: '::1' } })), 'c=IN IP6 ::1');
});

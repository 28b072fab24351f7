import { parseUri } from '../../../sip/uri.js';
import { MCPTT_TAG, NO_RADIO, SIP_URI, acceptContactRow, answering, sdpRows, statusRow } from '../rows.js';
import { INFO } from '../wire-body.js';
import type { Case } from './case.js';

/** TS 36.579-1 5.3.3. The gateway stands where the system simulator does. */
export const preEstablishedSession: Case = {
  id: '5.3.3',
  name: 'pre-established-session',
  title: 'Pre-established session establishment',
  steps: [
    ['preamble', 'The users are authorised'],
    ['1Aa1', 'Radio bearer establishment'],
    ['8', 'The client sends INVITE for a pre-established session'],
    ['8A', 'The gateway sends 100 Trying'],
    ['10', 'The gateway sends 200 OK'],
    ['10A', 'The client sends ACK'],
    ['11A', 'The session is usable, and nothing has reached the server'],
    ['12', 'RRC connection release'],
  ],

  async run(run, stage) {
    const { a } = stage;
    await run.step('preamble', () => stage.preamble());
    run.notApplicable('1Aa1', NO_RADIO);
    const opening = a.preEstablish({ ice: true });
    opening.catch(() => undefined);

    const invite = await run.step('8', async (table) => {
      const request = await a.sent('INVITE');
      const body = stage.body(request, a);
      const contact = request.header('Contact');
      const rows = table('5.3.3.4-1')
        .row('Answer-Mode', request.header('Answer-Mode'), undefined)
        .row('Contact addr-spec', request.uriIn('Contact'), SIP_URI)
        .row('Contact host', parseUri(request.uriIn('Contact') ?? '').host, a.station.address.host)
        .notApplicable('Contact port', 'the lab has no IMS registration to assign a protected server port')
        .row('Contact +g.3gpp.mcptt', contact, MCPTT_TAG)
        .row('Contact audio', contact, /;audio(;|$)/)
        .row('Contact +g.3gpp.icsi-ref', /icsi-ref/.exec(contact ?? '')?.[0], undefined)
        .row('Accept', request.header('Accept'), undefined)
        .row('Content-Type', request.header('Content-Type'), 'application/sdp')
        .row('mcptt-info part', body.has(INFO), undefined);
      sdpRows(acceptContactRow(rows, request, MCPTT_TAG), body);
      return request;
    });

    await run.step('8A', () => a.received('100 INVITE'));

    const session = await run.step('10', async (table) => {
      const response = await a.received(answering(invite));
      const rows = statusRow(table('5.3.3.4-2'), response, 200);
      const made = await opening;
      const share = response.header('Resource-Share');
      const { user, port } = parseUri(made.uri);
      rows
        .row('Contact user-info', user, /^.{16,}$/)
        .row('Contact port', port?.toString(), undefined)
        .row('Resource-Share r-s-param', share, /^media-sharing\s*;/)
        .row('Resource-Share origin', share, /;\s*(origin=)?session-initiator\s*(;|$)/)
        .row('Resource-Share timestamp', share, /;\s*timestamp=\d+\s*(;|$)/)
        .row('Resource-Share rule for audio', share, /rules="([^"]*, ?)?audio::DL[,"]/)
        .row('Resource-Share rule for application', share, /rules="([^"]*, ?)?application::DL[,"]/);
      sdpRows(table('TS 24.379 8.2.2'), stage.body(response, a));
      return made;
    });

    await run.step('10A', () => a.sent('ACK'));

    // The specification only waits here. An ICE check shows the same, that the session stands, without a pause.
    await run.step('11A', async (table) => {
      await session.media.checkIce();
      const crossed = stage.boundary.sip.items.find(({ method }) => method === 'INVITE');
      table('TS 24.379 8.2.2').row('INVITE to the server', crossed?.title, undefined);
    });
    run.notApplicable('12', NO_RADIO);
  },
};

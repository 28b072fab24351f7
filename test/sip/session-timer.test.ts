import t from 'tap';
import { SipHeaders } from '../../src/sip/headers.js';
import { NO_BODY, type SipResponse } from '../../src/sip/message.js';
import { intervalTooSmall, SessionTimer } from '../../src/sip/session-timer.js';
import { FakeClock } from '../support/fake-clock.js';

const timers = { 'session-expires': 600_000, 'min-session-expires': 90_000 };
const response = (status: number, headers = {}): SipResponse => ({
  kind: 'response',
  status,
  reason: '',
  headers: SipHeaders.of(headers),
  body: NO_BODY,
});

t.test('the interval and refresher in our answer follow RFC 4028 9', async (t) => {
  const table: [Record<string, string>, 'uac' | 'uas' | undefined, string, string?][] = [
    [{}, 'uac', '600;refresher=uas'],
    [{ x: '100;refresher=uac' }, undefined, '100;refresher=uas'],
    [{ x: '1' }, undefined, '90;refresher=uas'],
    [{ k: 'timer' }, undefined, '600;refresher=uac', 'timer'],
    [{ k: 'timer', x: '200' }, 'uas', '200;refresher=uas', 'timer'],
    [{ Require: 'timer', x: '200 ; Refresher=UAC' }, 'uas', '200;refresher=uac', 'timer'],
    [{ k: 'timer', x: '99999999999999' }, undefined, '600;refresher=uac', 'timer'],
    [{ k: 'timer', x: '3600', 'Min-SE': '900' }, undefined, '900;refresher=uac', 'timer'],
    [{ k: 'timer', x: 'soon' }, undefined, '600;refresher=uac', 'timer'],
  ];
  for (const [request, preferred, expires, required] of table) {
    const answer = SipHeaders.of({ Supported: 'tdialog, Timer' });
    new SessionTimer(new FakeClock(), timers).prepareAnswer(SipHeaders.of(request), answer, preferred);
    t.same(
      [answer.get('session-expires'), answer.get('require'), answer.all('supported')],
      [expires, required, ['tdialog, Timer, 100rel']],
      JSON.stringify(request),
    );
  }
  t.equal(intervalTooSmall(SipHeaders.of({ k: 'timer', x: '89' }), timers)?.get('min-se'), '90');
  t.equal(intervalTooSmall(SipHeaders.of({ x: '89' }), timers), undefined);
});

/** What happens, by the second, in the 400 s after a 2xx with `headers`, if refreshes get these responses. */
async function history(headers: object, responses: SipResponse[]) {
  const clock = new FakeClock(0);
  const timer = new SessionTimer(clock, timers);
  const events: string[] = [];
  const note = (what: string) => events.push(`${what} ${Math.floor(clock.now() / 1000)}`);
  timer.noteResponse(response(200, headers));
  timer.attach({
    ownsCallId: true,
    refresh: async (method) => {
      note(method);
      const next = responses.shift() ?? response(200, { x: '9000' });
      timer.noteResponse(next);
      return next;
    },
    noteChange: () => undefined,
    expire: () => void note('expire'),
  });
  for (let step = 0; step < 4000; step++) {
    clock.advance(100);
    await Promise.resolve();
  }
  return events.join(', ');
}

t.test('refreshing and expiry', async (t) => {
  const granted = { x: '200;refresher=uac', Allow: 'UPDATE' };
  t.equal(await history({ x: '200;refresher=uas' }, []), 'expire 168');
  t.equal(await history({ x: '200' }, []), 'INVITE 100', 'no refresher is named');
  t.equal(await history({ x: '0' }, []), 'INVITE 45', 'an absurd interval');
  t.equal(await history(granted, [response(405)]), 'UPDATE 100, INVITE 100');
  t.equal(await history(granted, [response(422, { 'Min-SE': '900' })]), 'UPDATE 100, UPDATE 100');
  t.match(await history(granted, [response(491)]), /^UPDATE 100, UPDATE 10[234]$/);
  t.match(await history(granted, Array(99).fill(response(500))), /^UPDATE 100, UPDATE 150, .* expire 200$/);
  t.equal(
    await history({}, [response(488)]),
    'INVITE 300',
    'a refusal shows that a peer without timers is alive',
  );
});

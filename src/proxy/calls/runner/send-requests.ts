/** Does the actions that send a request, and reports each response to the core. */
import { McpttInfo } from '../../../mcptt/info.js';
import { INFO_PACKAGE } from '../../../rewrite/call-headers.js';
import { extend } from '../../../runtime/extend.js';
import type { Payload } from '../../../sip/engine.js';
import { localResponse } from '../../../sip/engine-support.js';
import { SipHeaders } from '../../../sip/headers.js';
import { isSuccess, type SipResponse } from '../../../sip/message.js';
import type { Activity } from '../../activity.js';
import type { AddressedDraft } from '../../party.js';
import type { ActionOf, RequestAction } from '../data/actions.js';
import type { CallEnding } from '../data/call.js';
import type { Reply } from '../data/requests.js';
import { dialogHandlers, receiveEarlyOffer } from './dialog-requests.js';
import { byeHeaders, clientInvite, serverInvite } from './messages.js';
import { readReply } from './read-requests.js';
import type { LiveLeg, Resources } from './resources.js';

/** What a network answers for a party that it cannot reach. Any other response to a probe is the party's own. */
const UNREACHED: readonly number[] = [404, 408, 410, 480, 481, 502, 503, 504, 604];

/** Gives a function that reads the final response, and records the exchange as a step of the activity. */
function timed(
  { services }: Resources,
  live: LiveLeg,
  activity: Activity,
  step: 'other-leg' | 'modify',
): (response: SipResponse) => Reply {
  const startedAt = services.clock.now();
  return (response) => {
    const reply = readReply(live.party, activity, response);
    activity.step({
      step,
      startedAt,
      status: response.status,
      error: isSuccess(response) ? undefined : reply.ending.cause,
    });
    return reply;
  };
}

function invite(resources: Resources, live: LiveLeg, write: () => AddressedDraft): void {
  const {
    dispatch,
    services: { clock, config },
  } = resources;
  const { leg, activity, party } = live;
  const startedAt = clock.now();
  const draft = write();
  activity.step({ step: 'rewrite', startedAt });
  const read = timed(resources, live, activity, 'other-leg');
  const handlers = Object.assign(dialogHandlers(resources, live), {
    onProvisional: (response: SipResponse) =>
      dispatch({ type: 'provisional', leg, reply: readReply(party, activity, response) }),
    onEarlyOffer: (request, early) => receiveEarlyOffer(resources, live, request, early.id.remoteTag),
  } satisfies Partial<Parameters<typeof party.invite>[2]>);
  // A radio may be slow to wake, but a server that says nothing at all is not there.
  const silenceMs = party.peer.config.role === 'access' ? undefined : config.timers['no-response'];
  const attempt = party.invite(activity, extend(draft, { silenceMs }), handlers);
  live.invite = attempt;
  void attempt.outcome.then(({ response, dialog }) => {
    live.invite = undefined;
    const reply = read(response);
    if (leg.closed) return dialog?.bye();
    live.dialog = dialog;
    dispatch({ type: 'final', leg, reply, dialog: dialog?.id });
  });
}

function reinvite(
  resources: Resources,
  live: LiveLeg,
  { call, reinvite: sent, bodies, priority }: ActionOf<'reinvite'>,
): void {
  const { leg, party, dialog } = live;
  const { activity } = resources.owner(call);
  const { purpose } = sent;
  const headers = SipHeaders.of({ 'Resource-Priority': priority });
  if (leg.keepsFloor && dialog) activity.addLeg(party, dialog.id.callId);
  const payload = party.compose(activity, {
    method: 'INVITE',
    headers,
    bodies: { ...bodies, sdp: sent.offer },
  });
  const read = timed(resources, live, activity, purpose.kind === 'ring' ? 'other-leg' : 'modify');
  const abort = (live.abort = new AbortController());
  const onProvisional = (response: SipResponse): void => {
    if (purpose.kind === 'ring' && !abort.signal.aborted)
      resources.dispatch({ type: 'provisional', leg, reply: readReply(party, activity, response) });
  };
  const outcome = dialog?.reinvite(payload, { signal: abort.signal, onProvisional });
  void (outcome ?? Promise.resolve(localResponse(481, 'transport'))).then((response) => {
    if (live.abort === abort) live.abort = undefined;
    const senderGaveUp =
      purpose.kind === 'relay' && resources.request(purpose.from.request)?.request.answered === true;
    resources.dispatch({ type: 'reinvited', call, reinvite: sent, reply: read(response), senderGaveUp });
  });
}

function sendInfo(
  resources: Resources,
  { party, dialog }: LiveLeg,
  { call, from, change, bodies }: ActionOf<'send-info'>,
): void {
  const { activity } = resources.owner(call);
  const headers = SipHeaders.of({ 'Info-Package': INFO_PACKAGE, 'Content-Disposition': 'Info-Package' });
  let payload: Payload;
  try {
    payload = party.compose(activity, { method: 'INFO', headers, bodies });
  } catch (error) {
    resources.request(from.request)?.refuse(error);
    resources.forget(from.request);
    return;
  }
  void (dialog?.request('INFO', payload) ?? Promise.resolve(localResponse(481, 'transport'))).then(
    (response) =>
      resources.dispatch({
        type: 'info-answered',
        call,
        from,
        change,
        reply: readReply(party, activity, response),
      }),
  );
}

/** On 481 or 408 the engine ends the dialog itself (RFC 3261 12.2.1.2). */
function probe({ dispatch }: Resources, { leg, dialog }: LiveLeg): void {
  void dialog?.request('OPTIONS').then(({ status, local }) => {
    if (!local && !UNREACHED.includes(status)) dispatch({ type: 'probe-answered', leg });
  });
}

function close(
  resources: Resources,
  { leg, party, activity, media, invite: attempt, dialog }: LiveLeg,
  ending: CallEnding,
): void {
  resources.legs.delete(leg.id);
  media?.close();
  attempt?.cancel();
  const { releaseReason } = ending;
  const bodies = releaseReason === undefined ? undefined : { info: McpttInfo.of({ releaseReason }) };
  let payload: Payload | undefined;
  try {
    if (dialog)
      payload = party.compose(activity, {
        method: 'BYE',
        headers: byeHeaders(resources.services, ending),
        bodies,
      });
  } catch {
    // A body that its dialect adds could not be protected, so the BYE goes without.
  }
  dialog?.bye(payload);
}

export function sendRequest(resources: Resources, action: RequestAction): void {
  const { services } = resources;
  const live = resources.legs.get(action.leg.id);
  if (!live) return;
  switch (action.do) {
    case 'invite-server':
      invite(resources, live, () => serverInvite(services, live.party, action));
      return;
    case 'invite-client':
      invite(resources, live, () => clientInvite(services, live.party, action));
      return;
    case 'reinvite':
      reinvite(resources, live, action);
      return;
    case 'cancel-reinvite':
      return live.abort?.abort();
    case 'send-info':
      sendInfo(resources, live, action);
      return;
    case 'probe':
      probe(resources, live);
      return;
    case 'close-leg':
      close(resources, live, action.ending);
      return;
  }
}

/** Calls that have a dialog and ports of their own (TS 24.379 10.1.1.2.1, 10.1.2.2.1, 11.1.1.2.1). */
import { listOf } from '../../mcptt/resource-list.js';
import type { FloorTerms } from '../peer/description.js';
import { ICSI, TAGS, type Tweaks } from '../peer/draft.js';
import type { Exchange } from '../peer/exchange.js';
import { InviteLeg } from '../peer/invite-leg.js';
import type { Media } from '../peer/media.js';
import type { SipRecord } from '../peer/sip-record.js';
import { callRequest, offeredTerms, type CallOptions, type MediaOptions } from './call-request.js';
import { ClientCall, answerModification, answerTo, type Carrier } from './call.js';
import type { SessionOwner } from './session.js';

class OwnDialog implements Carrier {
  readonly leg: InviteLeg;
  readonly call: ClientCall;
  readonly terms: FloorTerms | 'absent';

  constructor(
    client: SessionOwner,
    readonly media: Media,
    options: MediaOptions,
  ) {
    this.terms = options.floorControl === false ? 'absent' : offeredTerms(options);
    this.call = media.listener = new ClientCall(client, this);
    client.calls.add(this.call);
    this.leg = new InviteLeg(client, media, {
      onModify: (exchange) => answerModification(exchange, this, this.call),
      onEnd: (ending) => this.call.finish(ending),
    });
  }

  leave(call: ClientCall, tweaks: Tweaks): Promise<SipRecord> {
    const response = this.leg.leave(tweaks);
    if (this.leg.dialog) call.finish({ cause: 'local' });
    return response;
  }

  release(): void {
    this.media.close();
  }
}

/** Gives the call as soon as its INVITE has been sent. */
export async function dial(client: SessionOwner, target: string, options: CallOptions): Promise<ClientCall> {
  const { call, leg, media, terms } = new OwnDialog(client, await client.openMedia(options), options);
  const isPrivate = options.type === 'private';
  const { headers, info } = callRequest(client.clientId, options);
  call.group = isPrivate ? undefined : target;
  call.urgency = options.urgency ?? 'normal';
  call.broadcast = options.broadcast ?? false;
  const draft = {
    headers: { Contact: client.contact(TAGS), 'P-Preferred-Service': ICSI, ...headers },
    sdp: media.describe(terms),
    info: { ...info, requestUri: call.group },
    bodies: { list: isPrivate ? listOf(target) : undefined },
  };
  const onAnswer = (response: SipRecord): void => {
    call.response = response;
    if (!leg.dialog) {
      call.fail(response);
      return;
    }
    call.identity = response.uriIn('Contact');
    call.voice.ssrc = media.remote.floorParameters?.speechSsrc ?? call.voice.ssrc;
    call.setUp.resolve(call);
  };
  leg
    .invite(draft, { uri: options.rejoin, ...options })
    .then(onAnswer)
    .catch((error: unknown) => call.setUp.reject(error as Error));
  return call;
}

/** Takes an INVITE outside a dialog. One with Replaces ends the pre-established session that it names (RFC 3891). */
export async function takeCall(client: SessionOwner, exchange: Exchange): Promise<void> {
  const { request } = exchange;
  const replaced = request.header('Replaces')?.split(';')[0]?.trim();
  const session = [...client.sessions].find(({ leg }) => leg.dialog?.id.callId === replaced);
  if (replaced !== undefined && !session) {
    exchange.reply(481);
    return;
  }
  const carrier = new OwnDialog(client, await client.openMedia({}), client.behaviour.media);
  const { call, leg } = carrier;
  call.identity = request.uriIn('Contact');
  const sdp = answerTo(request, carrier);
  void exchange.cancelled.then(() => call.finish({ cause: 'cancelled' }));
  call.offer(exchange, client.answersAtOnce(request), (tweaks) => {
    exchange.amend(tweaks);
    // TS 36.579-3 table 7.1.3.3-8B: the answer says who was called.
    const info = { sessionType: request.info.sessionType, calledPartyId: client.id };
    const accepted = leg.accept(exchange, { headers: { Contact: client.contact(TAGS) }, sdp, info }, 'uas');
    const onAccepted = (isUp: boolean): void => {
      if (!isUp) {
        call.finish({ cause: 'cancelled' });
        return;
      }
      session?.end();
      call.setUp.resolve(call);
    };
    client.background(accepted.then(onAccepted));
  });
}

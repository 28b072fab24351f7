/** A client's subscription to who is in its call (TS 24.379 10.1.3). It lasts no longer than the call. */
import type { Bodies } from '../../mcptt/bodies.js';
import { CONTACT_TAGS, ICSI } from '../../mcptt/feature-tags.js';
import { McpttInfo } from '../../mcptt/info.js';
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import { towardClient } from '../../rewrite/call-bodies.js';
import type { DialogHandlers, IncomingSubscribe, SubscriptionDialog } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess, type SipResponse } from '../../sip/message.js';
import { formatNameAddr } from '../../sip/name-addr.js';
import type { Ending } from '../activity.js';
import { Inbound } from '../inbound.js';
import type { Party } from '../party.js';
import { Refusal } from '../refusal.js';
import { endingOn, relayedHeaders, relayedStatus } from '../relayed-response.js';
import type { Call } from './call.js';
import type { CallContext } from './context.js';
import { methodNotAllowed } from './in-call.js';
import { askAbout } from './permit.js';
import { tokenIn } from './session-identity.js';

const EVENT = 'conference';

function expiresOf({ headers }: { headers: SipHeaders }, fallback: number): string {
  const written = headers.get('Expires');
  if (written !== undefined && !/^\d{1,10}$/.test(written))
    throw new Refusal(400, 'Expires is not a number of seconds');
  return written ?? String(fallback);
}

/** Two subscription dialogs, with SUBSCRIBE passed one way and NOTIFY the other. The server keeps the expiry. */
class ConferenceRelay {
  readonly #context: CallContext;
  readonly #inbound: Inbound<IncomingSubscribe>;
  readonly #call: Call;
  readonly #server: Party;
  readonly #detach: () => void;
  #upstream: SubscriptionDialog | undefined;
  /** A NOTIFY that overtakes the server's 200 waits for this, so that the client has our 200 first. */
  #downstream: Promise<SubscriptionDialog | undefined> = Promise.resolve(undefined);
  #ended = false;

  constructor(context: CallContext, inbound: Inbound<IncomingSubscribe>, call: Call, server: Party) {
    this.#context = context;
    this.#inbound = inbound;
    this.#call = call;
    this.#server = server;
    const stop = (): void =>
      this.#end({ outcome: 'completed', cause: 'the call no longer has it' }, { tell: true });
    call.unsubscribe?.();
    call.unsubscribe = stop;
    const keep = call.onEnd(stop);
    this.#detach = (): void => {
      keep();
      call.unsubscribe = undefined;
    };
  }

  async start(uri: string): Promise<void> {
    const started = this.#subscribe(uri);
    this.#downstream = started.catch(() => undefined);
    await started;
  }

  async #subscribe(uri: string): Promise<SubscriptionDialog | undefined> {
    const call = this.#call;
    const inbound = this.#inbound;
    const server = this.#server;
    const from = server.assertedIdentity(call.owner.publicIdentity);
    const headers = SipHeaders.of({
      Event: EVENT,
      Accept: MEDIA_TYPES.conference,
      Expires: expiresOf(inbound.message, server.dialect.signalling.expires),
      Contact: `<${call.identityFor(server)}>${CONTACT_TAGS}`,
      'P-Asserted-Identity': formatNameAddr({ uri: from }),
      'P-Asserted-Service': ICSI,
    });
    const info = McpttInfo.of({ requestUri: call.subject.group, callingUserId: call.owner.user });
    const { response, dialog } = await server.subscribe(
      inbound.activity,
      { uri, from, headers, bodies: { info } },
      this.#handlers(server, 'NOTIFY', (notify) => this.#notify(notify)),
    );
    this.#upstream = dialog;
    if (this.#ended) {
      this.#unsubscribe();
      throw Refusal.warning(137, 'the call ended');
    }
    if (!dialog) {
      this.#relay(inbound, response);
      this.#end(endingOn(response, server));
      return undefined;
    }
    const accepted = SipHeaders.of({
      Expires: response.headers.get('Expires') ?? headers.get('Expires'),
      Contact: `<${call.identityFor(inbound.party)}>${CONTACT_TAGS}`,
    });
    const handlers = this.#handlers(inbound.party, 'SUBSCRIBE', (refresh) => this.#refresh(refresh));
    const downstream = await inbound.request.accept(inbound.payload(200, { headers: accepted }), handlers);
    if (downstream) inbound.activity.established();
    else this.#end({ outcome: 'abandoned', cause: 'the client went away' }, { tell: true });
    return downstream;
  }

  #handlers(party: Party, method: string, handle: (inbound: Inbound) => Promise<void>): DialogHandlers {
    return {
      onRequest: (request) =>
        new Inbound(this.#context, request, party, this.#inbound.activity.joined()).run((inbound) => {
          if (request.message.method !== method) throw methodNotAllowed(request.message.method, method);
          return handle(inbound);
        }),
      onEnd: () => this.#end({ outcome: 'failed', cause: `the ${party.side} went away` }, { tell: true }),
    };
  }

  async #notify(inbound: Inbound): Promise<void> {
    const bodies = this.#server.read(inbound.message);
    const state = inbound.message.headers.get('Subscription-State') ?? 'active';
    inbound.respond(200);
    const downstream = await this.#downstream;
    if (this.#ended) return;
    this.#tellClient(downstream, state, bodies);
    if (/^terminated/i.test(state))
      this.#end({ outcome: 'completed', cause: 'the server ended the subscription' });
  }

  async #refresh(inbound: Inbound): Promise<void> {
    const expires = expiresOf(inbound.message, this.#server.dialect.signalling.expires);
    const response = await this.#resubscribe(expires);
    if (!response) throw new Refusal(481, 'the subscription has ended');
    if (!isSuccess(response)) this.#relay(inbound, response);
    else
      inbound.respond(200, {
        headers: SipHeaders.of({ Expires: response.headers.get('Expires') ?? expires }),
      });
  }

  #resubscribe(expires: string): Promise<SipResponse> | undefined {
    const headers = SipHeaders.of({ Event: EVENT, Accept: MEDIA_TYPES.conference, Expires: expires });
    const payload = this.#server.compose(this.#inbound.activity, { method: 'SUBSCRIBE', headers });
    return this.#upstream?.request('SUBSCRIBE', payload);
  }

  #relay(inbound: Inbound, response: SipResponse): void {
    inbound.respond(relayedStatus(response), {
      headers: relayedHeaders(response, this.#server, this.#context.host),
    });
  }

  #tellClient(dialog: SubscriptionDialog | undefined, state: string, bodies?: Bodies): void {
    const { party, activity, message } = this.#inbound;
    const headers = SipHeaders.of({ Event: message.headers.get('Event'), 'Subscription-State': state });
    const crossing = bodies && towardClient(bodies, this.#call.crossing);
    void dialog?.request('NOTIFY', party.compose(activity, { method: 'NOTIFY', headers, bodies: crossing }));
  }

  #unsubscribe(): void {
    void this.#resubscribe('0');
    this.#upstream?.close();
  }

  /** With `tell`, the two sides do not know yet. */
  #end(ending: Ending, { tell = false } = {}): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#detach();
    if (tell) this.#unsubscribe();
    else this.#upstream?.close();
    void this.#downstream.then((dialog) => {
      if (tell) this.#tellClient(dialog, 'terminated;reason=noresource');
      dialog?.close();
      this.#inbound.activity.end(ending);
    });
  }
}

export async function subscribeToConference(
  context: CallContext,
  inbound: Inbound<IncomingSubscribe>,
): Promise<void> {
  const { user } = await context.users.identify(inbound);
  const group = inbound.party.read(inbound.message).info?.requestUri;
  const token = tokenIn(inbound.message.uri, 'call');
  const call = context.calls
    .of(user)
    .find((each) =>
      token === undefined ? group !== undefined && each.subject.group === group : each.token === token,
    );
  const server = call?.leg('server')?.party;
  if (!call || !server || call.serverIdentity === undefined)
    throw Refusal.warning(137, 'the user is in no such call');
  inbound.activity.describe({ group: call.subject.group, other: call.subject.other });

  const ruling = context.judge.ask(askAbout(call.subject, 'see-participants'), inbound.activity);
  if (!ruling.allowed) throw Refusal.warning(138, ruling.why);
  if (call.rights.hideTalker || ruling.limits.hideTalker)
    throw Refusal.warning(138, 'the policy hides who is in this call');
  await new ConferenceRelay(context, inbound, call, server).start(call.serverIdentity);
}

/** A client's subscription to who is in its call (TS 24.379 10.1.3). It lasts no longer than the call. */
import type { Bodies, OtherPart } from '../../mcptt/bodies.js';
import { CONTACT_TAGS, ICSI } from '../../mcptt/feature-tags.js';
import { McpttInfo } from '../../mcptt/info.js';
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import { readIdentity } from '../../policy/identities.js';
import { withoutAddresses } from '../../rewrite/addresses.js';
import { participantsFor } from '../../rewrite/participants.js';
import type { DialogHandlers, IncomingSubscribe, SubscriptionDialog } from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { isSuccess, type SipResponse } from '../../sip/message.js';
import { formatNameAddr } from '../../sip/name-addr.js';
import type { Ending } from '../activity.js';
import { policyRefusal } from '../boundary/refusals.js';
import { vouchedUser } from '../boundary/vouched-user.js';
import { Inbound } from '../inbound.js';
import type { Party } from '../party.js';
import { Refusal } from '../refusal.js';
import { endingOn, relayedHeaders, relayedStatus } from '../relayed-response.js';
import { requestToward } from './crossing.js';
import type { Call } from './data/call.js';
import { askAbout } from './rules/permit.js';
import { methodNotAllowed } from './runner/dialog-requests.js';
import { identityFor } from './runner/messages.js';
import type { CallServices, CallWatcher, LiveOwner, Resources } from './runner/resources.js';
import { tokenIn } from './session-identity.js';

const EVENT = 'conference';

function expiresOf({ headers }: { headers: SipHeaders }, fallback: number): string {
  const written = headers.get('Expires');
  if (written !== undefined && !/^\d{1,10}$/.test(written))
    throw new Refusal(400, 'Expires is not a number of seconds');
  return written ?? String(fallback);
}

/** Two subscription dialogs, with SUBSCRIBE passed one way and NOTIFY the other. The server keeps the expiry. */
class ConferenceRelay implements CallWatcher {
  readonly #context: CallServices;
  readonly #inbound: Inbound<IncomingSubscribe>;
  readonly #call: Call;
  readonly #server: Party;
  readonly #owner: LiveOwner;
  readonly #stored: Resources['conferences']['stored'];
  #store = (): void => undefined;
  #upstream: SubscriptionDialog | undefined;
  /** A NOTIFY that overtakes the server's 200 waits for this, so that the client has our 200 first. */
  #downstream: Promise<SubscriptionDialog | undefined> = Promise.resolve(undefined);
  #ended = false;

  constructor(resources: Resources, inbound: Inbound<IncomingSubscribe>, call: Call, server: Party) {
    this.#context = resources.services;
    this.#inbound = inbound;
    this.#call = call;
    this.#server = server;
    this.#owner = resources.owner(call);
    this.#stored = resources.conferences.stored;
    // A call has one subscription at most.
    this.#owner.watcher?.onEnded();
    this.#owner.watcher = this;
  }

  onEnded(): void {
    this.#end({ outcome: 'completed', cause: 'the call no longer has it' }, { tell: true });
  }

  onReviewed(): void {
    const { subject, rights } = this.#call;
    const { allowed, limits } = this.#context.judge.review(
      askAbout(subject, 'see-participants'),
      this.#owner.activity,
    );
    if (!allowed || limits.hideTalker || rights.hideTalker) this.onEnded();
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
    const from = server.assertedIdentity(call.device?.publicIdentity ?? this.#context.config.identity);
    const headers = SipHeaders.of({
      Event: EVENT,
      Accept: MEDIA_TYPES.conference,
      Expires: expiresOf(inbound.message, server.dialect.signalling.expires),
      Contact: `<${identityFor(call, server)}>${CONTACT_TAGS}`,
      'P-Asserted-Identity': formatNameAddr({ uri: from }),
      'P-Asserted-Service': ICSI,
    });
    const info = McpttInfo.of({ requestUri: call.subject.group, callingUserId: call.subject.user });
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
      Contact: `<${identityFor(call, inbound.party)}>${CONTACT_TAGS}`,
    });
    const handlers = this.#handlers(inbound.party, 'SUBSCRIBE', (refresh) => this.#refresh(refresh));
    const downstream = await inbound.request.accept(inbound.payload(200, { headers: accepted }), handlers);
    const event = inbound.message.headers.get('Event') ?? EVENT;
    this.#store = () =>
      this.#stored.put(inbound.activity.id, () => {
        if (this.#ended) return undefined;
        return {
          client: { peer: inbound.party.peer.name, event, dialog: downstream?.save() },
          server: { peer: server.peer.name, event: EVENT, dialog: dialog.save() },
        };
      });
    this.#store();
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
      onChange: () => this.#store(),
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

  /** A participating server is not told of a member whom a deny keeps apart from its user. */
  #visible({ others }: Bodies): OtherPart[] {
    const call = this.#call;
    const { subject, serverIdentity } = call;
    if (serverIdentity === undefined) return [];
    const shows = (member: string): boolean => {
      if (subject.userPeer === undefined) return true;
      const other = readIdentity(member) ?? member;
      const { allowed, basis } = this.#context.judge.peek({
        ...askAbout(subject, 'see-participants'),
        other,
      });
      return allowed || basis !== 'rule' || other === subject.user;
    };
    const view = { serverIdentity, identity: identityFor(call, this.#inbound.party), shows };
    return others.map((part) => participantsFor(part, view));
  }

  #tellClient(dialog: SubscriptionDialog | undefined, state: string, bodies?: Bodies): void {
    const { party, activity, message } = this.#inbound;
    const headers = SipHeaders.of({
      Event: message.headers.get('Event'),
      'Subscription-State': withoutAddresses(state),
    });
    const crossing =
      bodies && requestToward('client', this.#call, { ...bodies, others: this.#visible(bodies) });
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
    this.#store();
    if (this.#owner.watcher === this) this.#owner.watcher = undefined;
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
  resources: Resources,
  inbound: Inbound<IncomingSubscribe>,
): Promise<void> {
  const { services, board, legs } = resources;
  const { message, activity } = inbound;
  const isClient = inbound.party.peer.config.role === 'access';
  const bound = isClient ? await services.users.identify(inbound) : undefined;
  const { info } = inbound.party.read(message);
  const { user } = bound ?? vouchedUser(services, inbound, info);
  const group = info?.requestUri;
  const token = tokenIn(message.uri, 'call');
  const call = board
    .callsOf(user)
    .filter(({ client }) => client?.peer === inbound.party.peer.name)
    .find((each) =>
      token === undefined ? group !== undefined && each.subject.group === group : each.token === token,
    );
  const server = call && legs.get(call.server.id)?.party;
  if (!call || !server || call.serverIdentity === undefined)
    throw Refusal.warning(137, 'the user is in no such call');
  activity.describe({ group: call.subject.group, other: call.subject.other });

  const { allowed, why, limits } = services.judge.ask(askAbout(call.subject, 'see-participants'), activity);
  if (!allowed || limits.hideTalker || call.rights.hideTalker) {
    const refusal = Refusal.warning(
      138,
      allowed ? 'the policy hides who is in this call (hide-talker)' : why,
    );
    throw policyRefusal(inbound.party.peer, call.subject.userPeer, refusal);
  }
  await new ConferenceRelay(resources, inbound, call, server).start(call.serverIdentity);
}

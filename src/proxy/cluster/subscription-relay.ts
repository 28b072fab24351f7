/** A SUBSCRIBE that another node has taken: refreshes pass one way and NOTIFY the other, unread. */
import type {
  DialogHandlers,
  IncomingRequest,
  IncomingSubscribe,
  SubscriptionDialog,
} from '../../sip/engine.js';
import { SipHeaders } from '../../sip/headers.js';
import { carried } from './link.js';
import type { Offer } from './offer.js';

type Pending = Promise<SubscriptionDialog | undefined>;

/** Settles, as false, if the holder did not take the request. */
export function offerSubscription(offer: Offer<IncomingSubscribe>): Promise<boolean> {
  const { context, request, holder, outgoing } = offer;
  let ended = false;

  const end = (outcome: 'completed' | 'failed', how: string, { tell = false } = {}): void => {
    if (ended) return;
    ended = true;
    release();
    offer.end(outcome, how);
    void toHolder.then((dialog) => dialog?.close());
    void toPeer.then((dialog) => {
      const state = 'terminated;reason=noresource';
      const headers = SipHeaders.of({ Event: outgoing.headers?.get('Event'), 'Subscription-State': state });
      if (tell) void dialog?.request('NOTIFY', { headers });
      dialog?.close();
    });
  };
  const pass = async (incoming: IncomingRequest, to: Pending): Promise<void> => {
    const { method, headers } = incoming.message;
    const sent = (await to)?.request(method, carried(incoming.message));
    const isLast = to === toPeer && /^terminated/i.test(headers.get('Subscription-State') ?? '');
    if (isLast) end('completed', 'the subscription ended');
    const response = await sent;
    incoming.respond(response?.status ?? 481, response && carried(response));
  };
  const fromPeer: DialogHandlers = {
    onRequest: (incoming) => {
      if (!offer.refusesStranger(incoming)) void pass(incoming, toHolder);
    },
    onEnd: () => end('failed', `the ${offer.party.side} went away`),
  };
  const fromHolder: DialogHandlers = {
    // A NOTIFY that overtakes the 200 waits here, so that the peer has the 200 first.
    onRequest: (incoming) => void pass(incoming, toPeer),
    onEnd: () => end('failed', 'that node no longer has the subscription', { tell: true }),
  };

  const release = holder.depend(() => end('failed', 'it was lost, or this node shut down', { tell: true }));
  const outcome = context.link.subscribe({ ...outgoing, silenceMs: context.patienceMs() }, fromHolder);
  const toHolder: Pending = outcome.then(({ dialog }) => dialog);
  const taken = outcome.then(({ response }) => !ended && offer.isAnswer(response));
  const toPeer: Pending = Promise.all([outcome, taken]).then(async ([{ response, dialog }, isTaken]) => {
    if (isTaken && !dialog) offer.relay(response);
    const accepted =
      isTaken && dialog ? await request.accept(offer.towardPeer(response), fromPeer) : undefined;
    if (accepted) offer.taken().established();
    else end('failed', 'no subscription was made');
    return accepted;
  });
  return taken;
}

/** The INVITE that the gateway sends on one leg of a call, and the other leg's INVITE that waits for it. */
import { NO_BODIES, type Bodies } from '../../mcptt/bodies.js';
import type { Sdp } from '../../mcptt/sdp.js';
import { responseTowardServer, towardClient } from '../../rewrite/call-bodies.js';
import type {
  IncomingInvite,
  InviteDialog,
  OutgoingInvite,
  OutgoingInviteHandlers,
  Payload,
} from '../../sip/engine.js';
import { localResponse } from '../../sip/engine-support.js';
import type { SipMessage, SipResponse } from '../../sip/message.js';
import { parseNameAddr } from '../../sip/name-addr.js';
import { parseUri } from '../../sip/uri.js';
import type { Inbound } from '../inbound.js';
import type { AddressedDraft, Party } from '../party.js';
import { Refusal } from '../refusal.js';
import { endingOn, relayedHeaders, relayedStatus } from '../relayed-response.js';
import type { Call } from './call.js';
import type { CallContext } from './context.js';
import type { Leg } from './leg.js';
import { requireAnswer } from './offer.js';

export interface Answered {
  readonly response: SipResponse;
  readonly bodies: Bodies;
  /** Present if the call was accepted. It is then agreed on the leg. */
  readonly answer?: Sdp;
}

export interface Dialling {
  readonly result: Promise<Answered>;
  cancel(): void;
}

/** For a body that the call can do without. */
export function readIfPossible(party: Party, response: SipResponse): Bodies {
  try {
    return party.read(response);
  } catch {
    return NO_BODIES;
  }
}

/** Reads a 2xx. What is wrong with it is the fault of that party, not of the caller who waits. */
export function readAcceptance(party: Party, response: SipResponse): Bodies {
  try {
    return party.read(response);
  } catch (error) {
    const refusal = Refusal.from(error);
    throw refusal ? new Refusal(502, `the ${party.side}'s answer cannot be read: ${refusal.message}`) : error;
  }
}

export function contactUri({ headers }: SipMessage): string | undefined {
  try {
    const [contact] = headers.list('Contact');
    return contact === undefined ? undefined : parseUri(parseNameAddr(contact).uri).base;
  } catch {
    return undefined;
  }
}

/** Invites the leg's party. The attempt is cancelled if the call ends first. `result` rejects on an unusable 2xx. */
export function dial(
  { clock }: CallContext,
  call: Call,
  leg: Leg,
  draft: AddressedDraft & { readonly bodies: { readonly sdp: Sdp } },
  onProvisional?: (response: SipResponse) => void,
): Dialling {
  const { party } = leg;
  const offer = draft.bodies.sdp;
  // RFC 3262 5: the answer may come in a provisional response and not be repeated.
  let earlyAnswer: Sdp | undefined;
  const handlers: OutgoingInviteHandlers = {
    onRequest: (request) => leg.onRequest(request),
    onEnd: (end) => leg.onEnd(end),
    onAck: (ack) => leg.onAck(ack),
    refreshOffer: () => leg.refreshOffer(),
    onProvisional: (response) => {
      earlyAnswer = readIfPossible(party, response).sdp ?? earlyAnswer;
      if (response.status === 180 || response.status === 182) call.ring();
      if (!call.hasEnded()) onProvisional?.(response);
    },
  };
  const startedAt = clock.now();
  const invite: OutgoingInvite = party.invite(call.activity, draft, handlers);
  const cancel = (): void => invite.cancel();
  const keep = call.onEnd(cancel);

  const result = invite.outcome.then(({ response, dialog }): Answered => {
    keep();
    const error = dialog ? undefined : endingOn(response, party).cause;
    call.activity.step({ step: 'other-leg', startedAt, status: response.status, error });
    if (!dialog) return { response, bodies: readIfPossible(party, response) };
    leg.attach(dialog);
    const bodies = readAcceptance(party, response);
    const answer = requireAnswer(bodies.sdp ?? earlyAnswer, offer, party);
    leg.agree(offer, answer);
    return { response, bodies, answer };
  });
  return { result, cancel };
}

/**
 * A re-INVITE that no user has to answer. After a 100 no SIP timer ends it, and while it lasts every other change gets
 * 491, an emergency too. So it is cancelled at `timers.setup`.
 */
export async function reinvite(
  { clock, config }: CallContext,
  call: Call,
  dialog: InviteDialog,
  payload: Payload,
): Promise<SipResponse> {
  const abort = new AbortController();
  const deadline = clock.after(config.timers.setup, () => abort.abort());
  const keep = call.onEnd(() => {
    deadline.cancel();
    // Any other dialog ends with the call.
    if (dialog === call.session?.leg.dialog) abort.abort();
  });
  const response = await dialog.reinvite(payload, { signal: abort.signal });
  deadline.cancel();
  keep();
  // Not 408, on which whoever asked for the change would end its dialog (RFC 3261 12.2.1.2).
  return abort.signal.aborted && response.status === 487 ? localResponse(504, 'timeout') : response;
}

/** Ties an incoming INVITE to its call: whichever ends first ends the other. */
export function holdInvite(call: Call, inbound: Inbound<IncomingInvite>): void {
  const { side } = inbound.party;
  const cancelled = (): void =>
    call.end({ outcome: 'abandoned', cause: `the ${side} gave up`, status: 487, by: side });
  if (inbound.request.answered) cancelled();
  else inbound.request.onCancel(cancelled);
  call.onEnd(({ status = 480, outcome, cause }) => {
    if (inbound.request.answered) return;
    inbound.refuse(outcome === 'refused' ? Refusal.notAllowed('local policy') : new Refusal(status, cause));
  });
}

/** Passes a refusal by `from` on to the party that waits. */
export function relayFailure(
  { host }: CallContext,
  call: Call,
  inbound: Inbound,
  from: Party,
  failure: Answered,
): void {
  const { response, bodies } = failure;
  const cross = from.side === 'server' ? towardClient : responseTowardServer;
  inbound.respond(relayedStatus(response), {
    headers: relayedHeaders(response, from, host),
    bodies: cross(bodies, call.crossing),
  });
}

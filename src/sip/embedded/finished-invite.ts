import { MOST_FORKS } from '../dialogs/forks.js';
import { draftOf } from '../engine-support.js';
import type { Envelope } from '../envelope.js';
import type { SipHeaders } from '../headers.js';
import type { SipResponse } from '../message.js';
import { sendCancel, type ClientContext } from './client-transaction.js';
import { composeRequest, type RequestIdentity } from './compose.js';
import type { ExpiringMap } from './expiring-map.js';
import { DialogState } from './dialog-state.js';

export interface FinishedInviteContext extends ClientContext {
  /** Kept for 64 × T1, to deal with retransmissions. */
  readonly finishedInvites: ExpiringMap<FinishedInvite>;
}

const TYPICAL_BYTES = 600;

/** What an INVITE has made by the time of its outcome. */
export interface InviteResult {
  readonly isReinvite: boolean;
  /** The one that a 2xx made, or that a re-INVITE was sent in. */
  readonly dialog: DialogState | undefined;
  /** The highest CSeq of a PRACK in any early dialog. */
  readonly lastSequence?: number;
  readonly credentials: SipHeaders | undefined;
}

/**
 * An INVITE of ours for 64 × T1 after its outcome (RFC 3261 17.1.1.2, RFC 6026 7.2). It acknowledges each final
 * response, and ends whatever the INVITE still starts: another fork, or a call that we have given up on.
 */
export class FinishedInvite {
  readonly #context: FinishedInviteContext;
  readonly #identity: RequestIdentity;
  readonly #isReinvite: boolean;
  readonly #lastSequence: number;
  readonly #credentials: SipHeaders | undefined;
  #dialogs: readonly DialogState[];
  #needsCancel: boolean;

  constructor(
    context: FinishedInviteContext,
    identity: RequestIdentity,
    outcome: SipResponse,
    result: InviteResult,
  ) {
    const { dialog } = result;
    this.#context = context;
    this.#identity = identity;
    this.#isReinvite = result.isReinvite;
    this.#lastSequence = result.lastSequence ?? identity.sequence;
    this.#credentials = result.credentials;
    this.#dialogs = dialog ? [dialog] : [];
    this.#needsCancel = outcome.local !== undefined;
    if (outcome.local !== 'unsendable') context.finishedInvites.set(identity.branch, this, TYPICAL_BYTES);
  }

  receive(response: SipResponse, envelope: Envelope): void {
    if (response.status >= 300) this.#acknowledgeRefusal(response);
    else if (response.status >= 200) this.#acknowledgeAnswer(response, envelope);
    else if (this.#needsCancel) sendCancel(this.#context, this.#identity);
    this.#needsCancel = false;
  }

  #acknowledgeRefusal(response: SipResponse): void {
    const { addressing } = this.#identity;
    const to = response.headers.get('to') ?? addressing.to;
    addressing.flow.send(composeRequest('ACK', { ...this.#identity, addressing: { ...addressing, to } }));
  }

  #acknowledgeAnswer(response: SipResponse, envelope: Envelope): void {
    let index = this.#isReinvite ? 0 : this.#dialogs.findIndex(({ id }) => id.remoteTag === envelope.toTag);
    const known = this.#dialogs[index];
    if (known === undefined && this.#dialogs.length >= MOST_FORKS) return;
    const dialog = known ?? DialogState.fromResponse(this.#context, this.#identity, response, envelope);
    if (known === undefined) {
      index = this.#dialogs.length;
      this.#dialogs = [...this.#dialogs, dialog];
    }
    const addressing = dialog.addressing();
    const { sequence, branch } = this.#identity;
    addressing.flow.send(
      composeRequest(
        'ACK',
        { addressing, sequence, branch: `${branch}.${index}` },
        { headers: this.#credentials },
      ),
    );
    if (known !== undefined) return;
    // RFC 3261 13.2.2.4.
    dialog.sequence = this.#lastSequence;
    dialog.request('BYE', draftOf({}));
  }
}

import { guarded, type Draft } from '../engine-support.js';
import type { ReinviteOptions } from '../engine.js';
import { SipHeaders } from '../headers.js';
import type { SipResponse } from '../message.js';
import { inDialog, type Binding } from './binding.js';
import type { ClientRequest } from './channel.js';
import type { DrachtioContext } from './context.js';

/**
 * One re-INVITE of ours. The server drops its transaction at the first response, even a provisional one, and keeps a
 * dangling record of it until we send an ACK. So every response that it has passed on is followed by one.
 */
export class Reinvite {
  readonly #request: ClientRequest;
  /** The CSeq of the response that has had no ACK. */
  #owed: string | undefined;

  constructor(
    private readonly context: DrachtioContext,
    private readonly binding: Binding,
    draft: Draft,
    private readonly options: ReinviteOptions | undefined,
    private readonly onFinal: (response: SipResponse) => void,
  ) {
    this.#request = context.channel.request(inDialog(binding, 'INVITE', draft), (response, report) => {
      if (report) this.#owed = response.headers.get('cseq');
      if (response.status < 200) guarded(context, () => options?.onProvisional?.(response));
      else {
        this.acknowledge();
        this.settle(response);
      }
    });
    this.#request.after(64 * context.timers.t1);
    options?.signal?.addEventListener('abort', this.#cancel);
  }

  /** Makes it safe to send another request in the dialog. */
  acknowledge(): void {
    if (this.#owed === undefined) return;
    // Left to itself the server would use the CSeq of the dialog's latest request.
    const headers = SipHeaders.of({ CSeq: `${parseInt(this.#owed)} ACK` });
    this.#owed = undefined;
    this.context.channel.post(inDialog(this.binding, 'ACK', { headers }));
  }

  settle(response: SipResponse): void {
    this.#request.forget();
    this.options?.signal?.removeEventListener('abort', this.#cancel);
    this.onFinal(response);
  }

  /** The server files a re-INVITE under the id of the INVITE that made the dialog. */
  readonly #cancel = (): void => {
    if (this.#owed !== undefined) return;
    const { id, path, transactionId } = this.binding;
    this.context.channel.post({ method: 'CANCEL', callId: id.callId, hop: path.hop, cancels: transactionId });
  };
}

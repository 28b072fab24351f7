/**
 * Subscriptions to a call's participants are stored only so that they can be ended. After a restart the client is told to
 * subscribe again, which gets it the whole list afresh, since it has missed whatever the server sent meanwhile.
 */
import { z } from 'zod';
import { SipHeaders } from '../../../sip/headers.js';
import { savedDialogSchema } from '../../../sip/saved-dialog.js';
import type { Live, LiveCollection } from '../../../store/live.js';
import type { Peers } from '../../peers.js';

const sideSchema = z.object({ peer: z.string(), event: z.string(), dialog: savedDialogSchema.optional() });
const recordSchema = z.object({ client: sideSchema, server: sideSchema });

export class ConferenceRecords {
  /** By the id of the subscription's activity. */
  readonly stored: LiveCollection<z.output<typeof recordSchema>>;
  readonly #peers: Peers;

  constructor(live: Live, peers: Peers) {
    this.#peers = peers;
    this.stored = live.collection('conference-subscriptions', 1);
    this.stored.onOrphans((records) => records.forEach((record) => this.#end(record)));
  }

  /** Once the engines have started. */
  endInherited(): void {
    for (const [id, record] of this.stored.inherited()) {
      this.stored.delete(id);
      this.#end(record);
    }
  }

  #end(record: unknown): void {
    const { client, server } = recordSchema.safeParse(record).data ?? {};
    for (const [side, method, last] of [
      [client, 'NOTIFY', { 'Subscription-State': 'terminated;reason=deactivated' }],
      [server, 'SUBSCRIBE', { Expires: '0' }],
    ] as const) {
      if (!side?.dialog) continue;
      const headers = SipHeaders.of({ Event: side.event, ...last });
      void this.#peers.named(side.peer)?.engine.requestInSaved(side.dialog, method, { headers });
    }
  }
}

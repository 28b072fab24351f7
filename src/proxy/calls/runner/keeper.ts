import { z } from 'zod';
import type { SavedLeg } from '../../../floor-relay/relay.js';
import { savedDialogSchema } from '../../../sip/saved-dialog.js';
import type { LiveCollection } from '../../../store/live.js';
import { Activity, type SavedActivity } from '../../activity.js';
import { Party, type PartyDetails } from '../../party.js';
import type { Call } from '../data/call.js';
import type { Leg } from '../data/leg.js';
import {
  objectWith,
  restoreCall,
  restoreSession,
  saveCall,
  savedStateSchema,
  saveSession,
} from '../data/saved.js';
import type { Session } from '../data/session.js';
import { dialogHandlers } from './dialog-requests.js';
import { attachMedia, legOptions } from './drive-media.js';
import { byeHeaders } from './messages.js';
import type { LiveLeg, Resources } from './resources.js';

const liveLegSchema = z.object({
  details: objectWith<PartyDetails>(),
  source: z.string().optional(),
  dialog: savedDialogSchema.optional(),
  media: objectWith<SavedLeg>('version', 'local').optional(),
});

const recordSchema = z.object({
  state: savedStateSchema,
  activity: objectWith<SavedActivity>('label', 'trace', 'startedAt'),
  client: liveLegSchema.optional(),
  server: liveLegSchema.optional(),
});

export type CallRecord = z.output<typeof recordSchema>;
type SavedLiveLeg = z.output<typeof liveLegSchema>;

const SIDES = ['client', 'server'] as const;
const NODE_LOST = {
  outcome: 'failed',
  cause: 'its node was taken for dead',
  status: 503,
  warningText: 'the gateway node was lost',
} as const;

/** Stores each session and call as it changes, and takes up or ends those that another process left. */
export class Keeper {
  readonly #resources: Resources;
  readonly #records: LiveCollection<CallRecord>;
  /** The ids that have been put, so that a call which never had a dialog costs the store nothing. */
  readonly #stored = new Set<string>();

  constructor(resources: Resources, records: LiveCollection<CallRecord>) {
    const { board, dispatch } = resources;
    this.#resources = resources;
    this.#records = records;
    records.onOrphans((orphans) => {
      for (const [id, record] of orphans) this.#sayBye(this.#check(id, record));
    });
    records.onEndedElsewhere((id) => {
      const [call, session] = [board.calls.get(id), board.sessions.get(id)];
      if (call) dispatch({ type: 'end-call', call, ending: NODE_LOST });
      else if (session) dispatch({ type: 'end-session', session, ending: NODE_LOST });
    });
  }

  changed(id: string): void {
    if (!this.#resources.owners.has(id)) return;
    this.#stored.add(id);
    this.#records.put(id, () => this.#snapshot(id));
  }

  ended(id: string): void {
    if (this.#stored.delete(id)) this.#records.delete(id);
  }

  /** Once the engines have started, and before they deliver anything. */
  async restore(): Promise<void> {
    const sessions = new Map<string, Session>();
    const calls: Call[] = [];
    const broken = new Map<string, string>();
    const reopening: Promise<void>[] = [];
    // A call needs its session, so sessions come first.
    const records = [...this.#records.inherited()].flatMap(([id, stored]) => {
      const record = this.#check(id, stored);
      if (!record) this.#records.delete(id);
      return record ? [{ id, record }] : [];
    });
    for (const { id, record } of records.sort((a, b) =>
      b.record.state.kind.localeCompare(a.record.state.kind),
    )) {
      this.#stored.add(id);
      const legs = this.#rebuild(id, record, sessions, calls, broken);
      for (const leg of legs) {
        const reopened = this.#reopen(leg, record[leg.side], broken.has(id)).catch((error: unknown) => {
          if (!broken.has(id))
            broken.set(
              id,
              `the ${leg.side}'s leg cannot go on: ${error instanceof Error ? error.message : String(error)}`,
            );
        });
        reopening.push(reopened);
      }
    }
    await Promise.all(reopening);
    if (records.length === 0) return;
    const { board, services, dispatch } = this.#resources;
    dispatch({ type: 'restored', sessions: [...sessions.values()], calls, broken });
    const ended = records.length - board.calls.size - board.sessions.size;
    const message = `restored ${board.sessions.size} sessions and ${board.calls.size} calls, and ended ${ended} that could not go on`;
    services.emit({ type: 'notice', level: ended > 0 ? 'warn' : 'info', message });
  }

  #snapshot(id: string): CallRecord | undefined {
    const { board, owners } = this.#resources;
    const [call, session] = [board.calls.get(id), board.sessions.get(id)];
    const activity = owners.get(id)?.activity.save();
    if (!activity) return undefined;
    if (session) return { state: saveSession(session), activity, client: this.#saveLeg(session.leg) };
    if (!call) return undefined;
    const client = call.session ? undefined : this.#saveLeg(call.client);
    return { state: saveCall(call), activity, client, server: this.#saveLeg(call.server) };
  }

  #saveLeg(leg: Leg | undefined): SavedLiveLeg | undefined {
    const live = leg && this.#resources.legs.get(leg.id);
    return (
      live && {
        details: live.party.details,
        source: live.source,
        dialog: live.dialog?.save(),
        media: live.media?.save(),
      }
    );
  }

  #check(id: string, record: unknown): CallRecord | undefined {
    const { data, error } = recordSchema.safeParse(record);
    if (error) this.#unreadable(id, z.prettifyError(error));
    return data;
  }

  #unreadable(id: string, why: string): void {
    const message = `the stored session or call ${id} cannot be read, and is dropped: ${why}`;
    this.#resources.services.emit({ type: 'notice', level: 'warn', message });
  }

  /** Makes the record's session or call again, and gives the legs that it owns. */
  #rebuild(
    id: string,
    record: CallRecord,
    sessions: Map<string, Session>,
    calls: Call[],
    broken: Map<string, string>,
  ): Leg[] {
    const { owners, services } = this.#resources;
    const { state } = record;
    let legs: Leg[];
    try {
      if (state.kind === 'session') {
        const session = restoreSession(id, state);
        sessions.set(id, session);
        legs = [session.leg];
        if (!session.offered) broken.set(id, 'it was still being set up');
      } else {
        const call = restoreCall(id, state, sessions.get(state.session ?? ''));
        calls.push(call);
        legs = call.client && !call.session ? [call.client, call.server] : [call.server];
        if (!state.established || !call.client) broken.set(id, 'it was still being set up');
      }
    } catch (error) {
      this.#unreadable(id, String(error));
      this.#sayBye(record);
      this.ended(id);
      return [];
    }
    owners.set(id, {
      activity: Activity.resume(services, id, record.activity),
      bridge: undefined,
      watcher: undefined,
    });
    return legs;
  }

  /** Gives a leg its dialog and, unless it is `doomed`, its ports. Rejects with the reason if it cannot have both. */
  async #reopen(leg: Leg, saved: SavedLiveLeg | undefined, doomed: boolean): Promise<void> {
    const resources = this.#resources;
    const { services } = resources;
    const peer = services.peers.named(leg.peer, leg.side);
    if (!peer) throw new Error(`the peer ${leg.peer} is no longer configured`);
    if (!saved?.dialog) throw new Error('its dialog was not stored');
    const { activity } = resources.owner({ id: leg.owner });
    const party = new Party(services, peer, saved.details);
    const live: LiveLeg = { leg, activity, party, source: saved.source };
    activity.addLeg(party, saved.dialog.id.callId);
    const restored = peer.engine.restoreInvite(saved.dialog, dialogHandlers(resources, live));
    if (!('dialog' in restored)) {
      void peer.engine.requestInSaved(saved.dialog, 'BYE', {
        headers: byeHeaders(services, { ...NODE_LOST, warningText: 'the gateway restarted' }),
      });
      throw new Error(restored.detail);
    }
    resources.legs.set(leg.id, live);
    live.dialog = restored.dialog;
    leg.dialog = restored.dialog.id;
    if (doomed) return;
    if (!saved.media) throw new Error('its ports were not stored');
    const media = await services.relay.reopenLeg(saved.media, legOptions(live), party.floorKeys());
    attachMedia(resources, live, media);
    leg.ports = media.local;
  }

  /** Ends the dialogs of a record that is not restored. A BYE for a session tells its client of the call's end too. */
  #sayBye(record: CallRecord | undefined): void {
    const { services } = this.#resources;
    for (const side of SIDES) {
      const dialog = record?.[side]?.dialog;
      const name =
        side === 'server' && record?.state.kind === 'call'
          ? record.state.server.peer
          : record?.state.client?.peer;
      const peer = name === undefined ? undefined : services.peers.named(name, side);
      if (dialog)
        void peer?.engine.requestInSaved(dialog, 'BYE', { headers: byeHeaders(services, NODE_LOST) });
    }
  }
}

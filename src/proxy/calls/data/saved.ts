/** Sessions and calls as JSON, and back. The runner adds each leg's dialog and ports. */
import type { SdpNeeds } from '../../../dialect/signalling.js';
import { z } from 'zod';
import type { FloorRights } from '../../../floor-relay/relay.js';
import type { CallType } from '../../../mcptt/call.js';
import type { FloorParameters } from '../../../mcptt/media-description.js';
import { parseSdp, writeSdp, type Sdp } from '../../../mcptt/sdp.js';
import type { Device } from '../../users.js';
import { newCall, type Call } from './call.js';
import { newLeg, type Leg } from './leg.js';
import { newSession, type Session } from './session.js';

/** Raise it whenever an older record would be misread. */
export const SAVED_VERSION = 1;

/** An object that the gateway wrote whole, and that has at least these keys. */
export function objectWith<T>(...keys: (keyof T & string)[]): z.ZodType<T> {
  return z.custom<T>(
    (value) => typeof value === 'object' && value !== null && keys.every((key) => key in value),
  );
}

const legSchema = z.object({
  side: z.enum(['client', 'server']),
  peer: z.string(),
  sent: z.string().optional(),
  received: z.string().optional(),
  wish: z.enum(['sendrecv', 'sendonly', 'recvonly', 'inactive']),
  needs: objectWith<SdpNeeds>().optional(),
});
const deviceSchema = objectWith<Device>('user', 'publicIdentity', 'peer');

export const savedStateSchema = z.discriminatedUnion('kind', [
  z.object({
    kind: z.literal('session'),
    token: z.string(),
    device: deviceSchema,
    client: legSchema,
    offered: z.string().optional(),
    floorParameters: objectWith<FloorParameters>('queueing', 'unknown').optional(),
  }),
  z.object({
    kind: z.literal('call'),
    /** One that is not is stored only so that it can be ended. */
    established: z.boolean(),
    token: z.string(),
    subject: objectWith<Call['subject']>('origin', 'user', 'peer', 'callType', 'raised'),
    callType: objectWith<CallType>('session', 'urgency'),
    rights: objectWith<FloorRights>('listenOnly', 'hideTalker', 'stripLocation'),
    quotas: z.array(z.string()).readonly(),
    device: deviceSchema.optional(),
    serverIdentity: z.string().optional(),
    server: legSchema,
    /** Its own leg, or else the id of the session whose client knows of it. */
    client: legSchema.optional(),
    session: z.string().optional(),
  }),
]);

export type SavedState = z.output<typeof savedStateSchema>;
type SavedAs<Kind> = Extract<SavedState, { kind: Kind }>;

const write = (sdp: Sdp | undefined): string | undefined => sdp && writeSdp(sdp);
const read = (text: string | undefined): Sdp | undefined => (text === undefined ? undefined : parseSdp(text));

function saveLeg({ side, peer, sent, received, wish, needs }: Leg): z.output<typeof legSchema> {
  return { side, peer, sent: write(sent), received: write(received), wish, needs };
}

function restoreLeg(id: string, owner: string, saved: z.output<typeof legSchema>, keepsFloor = false): Leg {
  const leg = newLeg(id, owner, saved.side, saved.peer, keepsFloor);
  return Object.assign(leg, {
    sent: read(saved.sent),
    received: read(saved.received),
    wish: saved.wish,
    needs: saved.needs,
  });
}

export function saveSession({ token, device, leg, offered, floorParameters }: Session): SavedAs<'session'> {
  return { kind: 'session', token, device, client: saveLeg(leg), offered: write(offered), floorParameters };
}

export function saveCall(call: Call): SavedAs<'call'> {
  const { token, subject, callType, rights, quotas, device, serverIdentity, client, session } = call;
  return {
    kind: 'call',
    established:
      call.state === 'established' && client?.received !== undefined && call.server.received !== undefined,
    ...{ token, subject, callType, rights, quotas, device, serverIdentity },
    server: saveLeg(call.server),
    client: client && !session ? saveLeg(client) : undefined,
    session: session?.call === call.id && session.state === 'in-call' ? session.id : undefined,
  };
}

/** Its leg has no ports or dialog yet. */
export function restoreSession(id: string, saved: SavedAs<'session'>): Session {
  const { token, device, floorParameters } = saved;
  const session = newSession({ id, token, device, leg: restoreLeg(`${id}-client`, id, saved.client, true) });
  return Object.assign(session, { state: 'idle', offered: read(saved.offered), floorParameters });
}

/** Lends `session` to the call, if it is the one that the call was on. */
export function restoreCall(id: string, saved: SavedAs<'call'>, session: Session | undefined): Call {
  const { token, subject, callType, rights, quotas, device, serverIdentity } = saved;
  const server = restoreLeg(`${id}-server`, id, saved.server);
  const call = newCall({ id, token, subject, rights, quotas, server, displaces: [] });
  Object.assign(call, { state: 'established', callType, device, serverIdentity, clientReady: true });
  if (saved.client) call.client = restoreLeg(`${id}-client`, id, saved.client);
  else if (session?.state === 'idle') {
    call.session = Object.assign(session, { state: 'in-call', call: id });
    call.client = session.leg;
  }
  return call;
}

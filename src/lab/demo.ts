/** The calls of `mcptt-gateway demo`. */
import type { GatewayEvent } from '../telemetry/events.js';
import { GROUPS } from './cast.js';
import type { ClientCall } from './client/call.js';
import { refusal, succeeded } from './peer/refused.js';
import type { Vendor } from './peer/vendor.js';
import type { Testbed, TestbedOptions } from './testbed.js';
import { VENDORS } from './vendors/vendors.js';

/** Lets time pass, so that the console's timelines have something to show. */
export type Pause = (ms: number) => Promise<void>;

interface Scene {
  readonly title: string;
  play(bed: Testbed, pause: Pause): Promise<void>;
}

const DISPATCH = 'sip:dispatch@county.example.org';
const FRAME_MS = 20;
/** Long enough for the gateway to count an acknowledgement as missing, or a talker as silent. */
const SILENCE_MS = 1200;

/** Each client's dialect is chosen by its User-Agent. The careless vendor has none, so its faults show. */
export function demoOptions(port: number): TestbedOptions {
  const clients = Object.keys(VENDORS).map((dialect) => ({ 'user-agent': `mcptt-lab/${dialect}`, dialect }));
  return { config: { http: { listen: `127.0.0.1:${port}` }, peers: { 'metro-ims': { clients } } } };
}

const CARELESS: Vendor = {
  name: 'careless',
  wireFormat: { legacyIds: true },
  writeInfo: VENDORS.mcop.writeInfo,
  writeSdp: (sdp) => sdp.replace('mc_queueing', 'mc_queing'),
};

async function talk(talker: { speak(count: number): unknown }, pause: Pause, ms = 300): Promise<void> {
  for (let spoken = 0; spoken < ms; spoken += FRAME_MS) {
    talker.speak(1);
    await pause(FRAME_MS);
  }
}

async function yieldFloor(call: ClientCall): Promise<void> {
  call.floor.skip();
  call.releaseFloor();
  await call.next('FloorIdle');
}

/** The flow that the gateway exists for: REFER, INVITE, Connect, a talk burst each way, and leaving. */
export async function firstCall(bed: Testbed, pause: Pause): Promise<void> {
  const session = await bed.client('alice').preEstablish();
  const call = await session.call(GROUPS.mutualAid, { implicitFloor: true });
  const leg = await bed.server.nextLeg();
  await call.next('FloorGranted');
  await talk(call, pause);
  await yieldFloor(call);
  const dispatch = leg.call.far(DISPATCH);
  dispatch.requestFloor();
  await call.next('FloorTaken');
  await talk(dispatch, pause);
  dispatch.releaseFloor();
  await call.next('FloorIdle');
  await call.leave();
  const isLast = (event: GatewayEvent): boolean =>
    event.type === 'sip' &&
    event.traffic.direction === 'in' &&
    (event.traffic.message?.headers.get('CSeq') ?? '').endsWith('BYE');
  await bed.events.next(isLast, "answer to the gateway's BYE");
}

export const SCENES: readonly Scene[] = [
  {
    title: 'a group call with a queued request, upgraded to an emergency that pre-empts the talker',
    async play(bed, pause) {
      const [bob, dave] = [bed.client('bob'), bed.client('dave')];
      await dave.affiliate(GROUPS.mutualAid);
      const calling = await bob.call(GROUPS.mutualAid, { implicitFloor: true });
      const called = await dave.nextCall();
      await called.next('FloorTaken');
      called.requestFloor();
      await called.next('FloorQueuePositionInfo');
      await talk(calling, pause, 400);
      await called.setUrgency('emergency');
      await called.takeFloor();
      await talk(called, pause, 600);
      await yieldFloor(called);
      await calling.leave();
      await called.ended();
      succeeded(await dave.publishAffiliation([]));
    },
  },
  {
    title: 'a private call from the county, answered by hand over a pre-established session',
    async play(bed, pause) {
      const alice = bed.client('alice');
      const leg = await bed.server.dial(alice.id, { answerMode: 'Manual' });
      const ringing = await alice.incoming.next();
      await pause(300);
      const call = await ringing.answer();
      await call.takeFloor();
      await talk(call, pause);
      leg.hangUp();
      await call.ended();
    },
  },
  {
    title: 'an MCOP client in a chat group, with its floor control translated',
    async play(bed, pause) {
      const call = await bed.addClient('bob', { vendor: VENDORS.mcop }).call(GROUPS.chat, { type: 'chat' });
      const dispatch = bed.server.callOf(GROUPS.chat)?.far(DISPATCH);
      await call.takeFloor();
      await talk(call, pause);
      dispatch?.requestFloor({ priority: 10 });
      await call.next('FloorRevoke');
      await call.next('FloorTaken');
      call.requestFloor();
      await call.next('FloorDeny');
      await pause(300);
      await call.leave();
    },
  },
  {
    title: 'two calls that the policy refuses, and one that the server does',
    async play(bed) {
      await refusal(bed.client('carol').call(GROUPS.mutualAid));
      await refusal(bed.client('bob').call(GROUPS.tactical));
      const group = 'sip:fire-ground@county.example.org';
      bed.server.members.set(group, []);
      await refusal(bed.client('dave').call(group));
    },
  },
  {
    title:
      'a careless vendor: old field IDs, misspelt SDP, no feature tags, a wrong Floor Indicator and no Floor Ack',
    async play(bed, pause) {
      const client = bed.addClient('dave', { vendor: CARELESS });
      client.behaviour.floorAck = false;
      bed.server.behaviour.askAck = ['FloorGranted'];
      const headers = { Contact: client.contact(''), 'Accept-Contact': null, 'Resource-Priority': null };
      const call = await client.call(GROUPS.mutualAid, { urgency: 'imminent-peril', headers });
      call.requestFloor({ priority: 3, indicator: 0x8000 });
      await call.next('FloorGranted');
      await talk(call, pause, SILENCE_MS);
      await yieldFloor(call);
      await call.leave();
      bed.server.behaviour.askAck = [];
    },
  },
  {
    title: 'a silent call: the talker has the floor, and a firewall drops the speech',
    async play(bed, pause) {
      const call = await bed.client('bob').call(GROUPS.mutualAid);
      await call.takeFloor();
      await pause(SILENCE_MS);
      await yieldFloor(call);
      await call.leave();
    },
  },
  {
    title: 'a broadcast that is still going on',
    async play(bed, pause) {
      const alice = bed.client('alice');
      const group = 'sip:all-units@county.example.org';
      const leg = await bed.server.invite(alice.id, { group, broadcast: true });
      const call = await alice.nextCall();
      leg.call.far(DISPATCH).requestFloor();
      await call.next('FloorTaken');
      await talk(leg.call.far(DISPATCH), pause);
    },
  },
];

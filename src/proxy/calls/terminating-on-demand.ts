/** Invites a user's clients, all at once. The first to accept takes the call (TS 24.379 6.3.2.2.3, 6.3.2.2.5.2). */
import { FOCUS_TAGS } from '../../mcptt/feature-tags.js';
import { showsAddress } from '../../rewrite/addresses.js';
import { CLIENT_EXTENSIONS, invitationHeaders } from '../../rewrite/call-headers.js';
import { answerFrom, offerFrom } from '../../rewrite/sdp.js';
import type { Session } from '../sessions/session.js';
import type { ReachableClient } from '../users.js';
import type { Call } from './call.js';
import type { CallContext } from './context.js';
import { dial, type Answered, type Dialling } from './dial.js';
import type { Invitation } from './invitation.js';
import { NO_FLOOR_REQUEST, type Leg } from './leg.js';

interface Branch extends Dialling {
  readonly client: ReachableClient;
  readonly leg: Leg;
}

/** What a client answers to a Replaces that names no dialog of its own (RFC 3891 3), or that it does not support. */
const REPLACES_REFUSED: readonly number[] = [400, 420, 481, 501];

function dialClient(
  context: CallContext,
  invitation: Invitation,
  client: ReachableClient,
  leg: Leg,
  replaces?: Session,
): Dialling {
  const { call, inbound, offer, options } = invitation.details;
  const { config } = inbound.party.peer;
  const from = config.role === 'controlling' ? config.identity : context.config.identity;
  // 6.3.2.2.5.2: with no mode in the INVITE, the user's own setting is what the client is told.
  const setting = invitation.isAutomatic(client) ? 'Auto' : 'Manual';
  const answerMode = options.privAnswerMode ? undefined : (options.answerMode ?? setting);
  const headers = invitationHeaders({
    contact: `<${call.identityFor(leg.party)}>${FOCUS_TAGS}`,
    assertedIdentity: from,
    options: { ...options, answerMode },
    priority: invitation.priority,
  }).add('Supported', CLIENT_EXTENSIONS);
  const referrer = inbound.message.headers.get('Referred-By');
  if (referrer !== undefined && !call.rights.hideTalker && !showsAddress(referrer))
    headers.add('Referred-By', referrer);
  const replaced = replaces?.leg.dialog?.id;
  // RFC 3891 3: the tags are named as the receiver sees them.
  if (replaced)
    headers.add('Replaces', `${replaced.callId};to-tag=${replaced.remoteTag};from-tag=${replaced.localTag}`);

  const sdp = offerFrom(offer, { ...leg.sdpOptions, maxPriority: call.rights.maxPriority });
  const draft = {
    uri: client.requestUri,
    to: client.publicIdentity,
    from,
    headers,
    bodies: { ...invitation.bodies, sdp },
  };
  return dial(context, call, leg, draft, (response) => invitation.relayProvisional(response));
}

/** A radio that has restarted knows nothing of its old session. It must still get the call, so it is invited afresh. */
function inviteClient(
  context: CallContext,
  invitation: Invitation,
  client: ReachableClient,
  leg: Leg,
  idle: Session | undefined,
): Branch {
  const replaces = idle?.belongsTo(client) === true ? idle : undefined;
  let attempt = dialClient(context, invitation, client, leg, replaces);
  let cancelled = false;
  const result = attempt.result.then((answered) => {
    if (!replaces) return answered;
    const { status } = answered.response;
    // RFC 3891 3 has 603 for a dialog that has just ended. Otherwise it is the user who declines.
    const refused = REPLACES_REFUSED.includes(status) || (status === 603 && replaces.hasEnded());
    if (answered.answer) replaces.retire();
    else if (status === 481) replaces.lose();
    if (!refused || cancelled || invitation.details.call.hasEnded()) return answered;
    attempt = dialClient(context, invitation, client, leg);
    return attempt.result;
  });
  const cancel = (): void => {
    cancelled = true;
    attempt.cancel();
  };
  return { client, leg, result, cancel };
}

/** A client that cannot be reached, or given ports, does not keep the call from the others. */
async function openLegs(
  call: Call,
  clients: readonly ReachableClient[],
): Promise<Pick<Branch, 'client' | 'leg'>[]> {
  const attempts = clients.map(async (client) => ({ client, leg: await call.openLeg(client.party) }));
  const settled = await Promise.allSettled(attempts);
  const opened = settled.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
  return opened.length > 0 ? opened : Promise.all(attempts);
}

/** The first acceptance, or else the most telling failure: a client's own, before one that the gateway made up. */
function firstToAccept(branches: readonly Branch[]): Promise<{ branch: Branch; answered: Answered }> {
  return new Promise((resolve, reject) => {
    let failure: { branch: Branch; answered: Answered } | undefined;
    const results = branches.map(async (branch) => {
      const answered = await branch.result;
      if (answered.answer) resolve({ branch, answered });
      else if (!failure || failure.answered.response.local) failure = { branch, answered };
    });
    void Promise.allSettled(results).then(() => {
      if (failure) resolve(failure);
      else Promise.all(results).catch(reject);
    });
  });
}

/** `replaces` is an idle pre-established session that an urgent call takes the place of (6.3.2.2.5.3). */
export async function terminateOnDemand(
  context: CallContext,
  invitation: Invitation,
  clients: readonly ReachableClient[],
  replaces: Session | undefined,
): Promise<void> {
  const { call, server, offer } = invitation.details;
  const opened = await openLegs(call, clients);
  if (call.hasEnded()) return;
  const startedAt = context.clock.now();
  if (opened.some(({ client }) => invitation.isAutomatic(client))) invitation.sendUnconfirmed();
  const branches = opened.map(({ client, leg }) => inviteClient(context, invitation, client, leg, replaces));
  call.activity.step({ step: 'rewrite', startedAt });

  const { branch, answered } = await firstToAccept(branches);
  if (call.hasEnded()) return;
  if (!answered.answer) {
    invitation.reject(branch.leg.party, answered);
    return;
  }
  for (const loser of branches) {
    if (loser === branch) continue;
    loser.cancel();
    loser.leg.close();
  }

  call.join(branch.leg, server);
  const { listenOnly, maxPriority } = call.rights;
  const sdp = answerFrom(offer, answered.answer, {
    ...server.sdpOptions,
    floor: listenOnly ? NO_FLOOR_REQUEST : undefined,
    maxPriority,
  });
  await invitation.accept(sdp, answered.bodies);
  call.establish();
}

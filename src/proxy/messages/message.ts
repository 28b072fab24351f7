/** Tells the kinds of MESSAGE apart. One that is of no known kind never crosses. */
import { MEDIA_TYPES } from '../../mcptt/media-types.js';
import { MalformedInput } from '../../runtime/errors.js';
import { SipHeaders } from '../../sip/headers.js';
import type { Inbound } from '../inbound.js';
import { Refusal } from '../refusal.js';
import { alertFromClient, alertFromServer, isAlert } from './alert.js';
import type { MessageParts, Received } from './parts.js';
import { readRemoteForm } from './remote-call-form.js';
import {
  requestFromClient,
  requestFromServer,
  responseFromClient,
  responseFromServer,
} from './remote-call.js';

function read(inbound: Inbound): Received {
  const bodies = inbound.party.read(inbound.message);
  const { info } = bodies;
  if (info === undefined) {
    const headers = SipHeaders.of({ Accept: `${MEDIA_TYPES.info}, multipart/mixed` });
    throw new Refusal(415, 'a MESSAGE needs an mcptt-info body', { headers });
  }
  if (info.requestType !== undefined && info.responseType !== undefined) {
    throw new MalformedInput('a MESSAGE has both a request-type and a response-type');
  }
  return { inbound, info, bodies };
}

function checkIsAlert({ info }: Received): void {
  const type = info.requestType ?? info.responseType;
  if (type === undefined && isAlert(info)) return;
  const why = `a MESSAGE ${type === undefined ? 'with no type or indicator' : `of the type ${type.slice(0, 80)}`} is not supported`;
  throw Refusal.notAllowed('an unsupported kind of MESSAGE', why);
}

export async function messageFromClient(parts: MessageParts, inbound: Inbound): Promise<void> {
  const sender = await parts.users.identify(inbound);
  const received = read(inbound);
  const { info } = received;
  const form = readRemoteForm(info, info.requestUri ?? info.callingGroupId);
  if (form) return (form.isRequest ? requestFromClient : responseFromClient)(parts, received, form, sender);
  checkIsAlert(received);
  return alertFromClient(parts, received, sender);
}

export async function messageFromServer(parts: MessageParts, inbound: Inbound): Promise<void> {
  const received = read(inbound);
  const { info } = received;
  const form = readRemoteForm(info, info.callingGroupId);
  if (form === undefined) checkIsAlert(received);
  const user = info.requestUri;
  if (user === undefined) throw new MalformedInput('the MESSAGE names no user in mcptt-request-uri');
  inbound.activity.describe({ user });
  if (form === undefined) return alertFromServer(parts, received, user);
  return (form.isRequest ? requestFromServer : responseFromServer)(parts, received, form, user);
}

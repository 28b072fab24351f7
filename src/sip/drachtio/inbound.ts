/** Reads what the server reports, and hands it to whatever it belongs to. */
import { describeError, LimitExceeded, MalformedInput } from '../../runtime/errors.js';
import { guarded, localResponse } from '../engine-support.js';
import { readEnvelope, type Envelope } from '../envelope.js';
import type { SipMessage, SipResponse } from '../message.js';
import { parseMessage, salvageRequest } from '../parser.js';
import { refusalFor, screen } from '../screening.js';
import { pathOf } from './addresses.js';
import { findDamage, type Obstacle } from './message-limits.js';
import type { ReportedMessage } from './channel.js';
import { dialogKey, type DrachtioContext, type DialogReceiver } from './context.js';
import { InviteRequest, SubscribeRequest } from './incoming.js';
import { NO_DIALOG } from './outgoing.js';
import { isFromSelf } from './self.js';
import { ServerRequest } from './server-request.js';

/** The server has already held the message whole, so reading its headers costs little more. */
const ANY_SIZE = { 'message-bytes': Infinity, headers: Infinity };

/** A message without its body, for one whose body is damaged or past a limit. */
function readHead(text: string): SipMessage {
  const head = text.slice(0, text.indexOf('\r\n\r\n')).replace(/\r\n(?:content-length|l)[ \t]*:.*/gi, '');
  return parseMessage(Buffer.from(`${head}\r\n\r\n`), ANY_SIZE);
}

export class Inbound {
  constructor(private readonly context: DrachtioContext) {}

  receive(report: ReportedMessage): void {
    const bytes = Buffer.from(report.text);
    try {
      if (report.text.startsWith('SIP/')) this.#response(report, bytes);
      else this.#request(report, bytes);
    } catch (error) {
      if (!(error instanceof MalformedInput)) throw error;
      this.#unreadable(report, bytes, error);
    }
  }

  #read(report: ReportedMessage, bytes: Buffer): { message: SipMessage; obstacle?: Obstacle } {
    const obstacle = findDamage(report.text);
    if (obstacle) return { message: readHead(report.text), obstacle };
    try {
      return { message: parseMessage(bytes, this.context.limits) };
    } catch (error) {
      if (!(error instanceof LimitExceeded)) throw error;
      return { message: readHead(report.text), obstacle: { status: 513, detail: error.message } };
    }
  }

  #response(report: ReportedMessage, bytes: Buffer): void {
    const { channel, handlers } = this.context;
    const { message, obstacle } = this.#read(report, bytes);
    if (message.kind !== 'response') return;
    const { headers, status } = message;
    let response: SipResponse = message;
    if (report.source === undefined) {
      const local =
        status === 408 ? localResponse(408, 'timeout') : localResponse(503, 'transport', message.reason);
      response = { ...local, headers };
    } else {
      channel.show('in', report.source, headers.get('call-id') ?? '', bytes, message);
      if (obstacle) {
        handlers.onDrop('body', `${status} from ${report.source.host}: ${obstacle.detail}`);
        const local = localResponse(obstacle.status, 'unsendable', obstacle.detail);
        response = { ...local, headers, status: status < 200 ? status : local.status };
      }
    }
    const request = channel.sent.get(report.transactionId);
    if (request && status >= 200) channel.link.yieldTurn();
    request?.deliver(response, report);
  }

  #request(report: ReportedMessage, bytes: Buffer): void {
    const { context } = this;
    const { source, transactionId } = report;
    const { message, obstacle } = this.#read(report, bytes);
    if (message.kind !== 'request') return;
    const envelope = readEnvelope(message);
    const { callId, fromTag, toTag } = envelope;
    if (report.own) {
      if (source) context.channel.show('out', source, callId, bytes, message);
      this.#ownerOf(callId, fromTag, toTag)?.endedByServer(message.headers.get('reason') ?? '');
      return;
    }
    if (source === undefined) return;
    const request = new ServerRequest(context, message, envelope, source, transactionId);
    if (isFromSelf(context.channel, message)) {
      request.respond(200);
      return;
    }
    context.channel.show('in', source, callId, bytes, message);
    const { method } = message;
    const owner = toTag !== '' || method === 'CANCEL' ? this.#ownerOf(callId, toTag, fromTag) : undefined;
    // The server has acted on these already, whoever sent them and whatever they hold.
    const isFinal = method === 'BYE' || method === 'CANCEL';
    if (!context.handlers.isPeer(source.host)) {
      request.refuse({ status: 403, cause: 'unknown-source', detail: 'the source is not a peer' });
      if (isFinal) owner?.endedByServer('');
    } else if (isFinal || method === 'ACK') {
      if (obstacle) context.handlers.onDrop('body', `${method} from ${source.host}: ${obstacle.detail}`);
      if (owner) owner.receive(request);
      else if (method === 'BYE') request.respond(200);
    } else if (obstacle) request.refuse({ ...obstacle, cause: obstacle.status === 415 ? 'body' : 'limit' });
    else this.#admit(request, envelope, owner, report.dialogId !== '');
  }

  #admit(
    request: ServerRequest,
    envelope: Envelope,
    owner: DialogReceiver | undefined,
    inServerDialog: boolean,
  ): void {
    const { context } = this;
    const { method } = request.message;
    const refusal = screen(request.message, envelope, context.timers);
    if (refusal) request.refuse(refusal);
    else if (envelope.toTag !== '') {
      // Only an early NOTIFY comes from outside the server's dialogs.
      if (owner && (inServerDialog || method === 'NOTIFY')) owner.receive(request);
      else request.refuse(NO_DIALOG);
    } else if (method === 'INVITE' || method === 'SUBSCRIBE') this.#beginDialog(request);
    else if (!guarded(context, () => context.handlers.onRequest(request))) request.respond(500);
  }

  #beginDialog(request: ServerRequest): void {
    const { context } = this;
    const { message, source } = request;
    const { callId, fromTag } = request.envelope;
    // The server asserts that there is a From tag as soon as it is given any response, so this request gets none.
    if (fromTag === '') {
      context.handlers.onDrop('malformed', `${message.method} from ${source.host}: From has no tag`);
      return;
    }
    // Both are part of the dialog's id, and this character separates the fields of the control protocol.
    if (`${callId}${fromTag}`.includes('|')) throw new MalformedInput('Call-ID or the From tag holds a |');
    const path = pathOf(message, source, context.mayReach);
    if (path.foreignRoute !== undefined) {
      const detail = `the route leads to ${path.foreignRoute}, which is neither a peer nor in route-names`;
      request.refuse({ status: 403, cause: 'route', detail });
    } else if (this.#find(dialogKey('callee', callId, fromTag))) {
      request.refuse({ status: 482, cause: 'loop', detail: 'this Call-ID and From tag are in use' });
    } else if (message.method === 'INVITE') {
      const invite = new InviteRequest(context, request, path);
      if (!guarded(context, () => context.handlers.onInvite(invite))) invite.respond(500);
    } else {
      const subscribe = new SubscribeRequest(context, request, path);
      if (!guarded(context, () => context.handlers.onSubscribe(subscribe))) subscribe.respond(500);
    }
  }

  #unreadable(report: ReportedMessage, bytes: Buffer, error: MalformedInput): void {
    const { context } = this;
    const message = report.own ? undefined : salvageRequest(bytes);
    if (message === undefined || report.source === undefined) {
      context.handlers.onDrop('malformed', describeError(error));
      return;
    }
    const callId = message.headers.get('call-id') ?? '';
    const envelope = {
      callId,
      sequence: parseInt(message.headers.get('cseq') ?? ''),
      fromTag: '',
      toTag: '',
    };
    new ServerRequest(context, message, envelope, report.source, report.transactionId).refuse(
      refusalFor(error),
    );
  }

  #ownerOf(callId: string, localTag: string, remoteTag: string): DialogReceiver | undefined {
    return (
      this.#find(dialogKey('caller', callId, localTag)) ?? this.#find(dialogKey('callee', callId, remoteTag))
    );
  }

  #find(key: string): DialogReceiver | undefined {
    return this.context.dialogs.get(key) ?? this.context.pendingDialogs.get(key);
  }
}

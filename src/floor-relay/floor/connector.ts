/** Connect and Disconnect on a pre-established session (TS 24.380 9.3.2), repeated under T55 and T56. */
import type { ConnectFieldKey } from '../../dialect/floor.js';
import type { Timer } from '../../runtime/clock.js';
import { isOneToOne } from '../../mcptt/call.js';
import { randomUint32 } from '../../runtime/random.js';
import { SESSION_TYPES, describeField, encodeMessage, type Field, type Message } from '../codec/index.js';
import { fitText } from '../codec/text.js';
import { contain, type FloorContext } from '../plane/context.js';
import type { FloorLeg, SessionListener } from './floor-leg.js';
import type { ConnectDetails, ConnectResult, Connector } from '../relay.js';

type DisconnectDetails = Parameters<Connector['disconnect']>[0];

const ACCEPTED = 0;
/** The Reason Cause of the Disconnect that follows each Reason Code of a refusal (9.3.2.4.7). */
const CAUSES: Readonly<Record<number, number>> = { 1: 0, 3: 1, 4: 2, 5: 3 };
const LONGEST_TEXT = 255;
/** Leaves room in a datagram for every other field. */
const LONGEST_KEY_MESSAGE = 60_000;

/** The state "in use, awaiting Acknowledge" if it has `onResult`, and "call releasing" if not. */
interface Exchange {
  readonly details: DisconnectDetails;
  readonly type: 'Connect' | 'Disconnect';
  readonly fields: readonly Field[];
  readonly onResult?: (result: ConnectResult) => void;
  sent: number;
  timer?: Timer;
}

/** The fields in the order of 8.3.4 and 8.3.5, each with the key that a dialect knows it by. */
function optionalFields(details: DisconnectDetails & Partial<ConnectDetails>): [ConnectFieldKey, Field][] {
  const {
    group,
    mediaStreams,
    warningText,
    answerState,
    invitingUser,
    invitedUser,
    pckIMessage,
    reasonCause,
  } = details;
  const fields: [ConnectFieldKey, Field][] = [];
  if (group) fields.push(['group-identity', { name: 'groupIdentity', value: group }]);
  if (mediaStreams) fields.push(['media-streams', { name: 'mediaStreams', value: { ...mediaStreams } }]);
  if (reasonCause !== undefined) fields.push(['reason-cause', { name: 'reasonCause', value: reasonCause }]);
  if (warningText)
    fields.push(['warning-text', { name: 'warningText', value: fitText(warningText, LONGEST_TEXT) }]);
  if (answerState)
    fields.push(['answer-state', { name: 'answerState', value: answerState === 'confirmed' ? 1 : 0 }]);
  if (invitingUser) fields.push(['inviting-user', { name: 'invitingUser', value: invitingUser }]);
  if (invitedUser) fields.push(['invited-user', { name: 'invitedUser', value: invitedUser }]);
  if (pckIMessage)
    fields.push(['pck-i-message', { name: 'pckIMessage', value: pckIMessage.toString('hex') }]);
  return fields;
}

/** A URI cut short would name someone else, so one that is too long is left out. */
function fits({ name, value }: Field): boolean {
  if (typeof value !== 'string') return true;
  return name === 'pckIMessage'
    ? value.length / 2 <= LONGEST_KEY_MESSAGE
    : Buffer.byteLength(value) <= LONGEST_TEXT;
}

export class SessionConnector implements Connector, SessionListener {
  readonly #leg: FloorLeg;
  readonly #context: FloorContext;
  readonly #ssrc = randomUint32();
  #exchange: Exchange | undefined;
  /** Until then, an Acknowledge may be the answer to a Connect that was given up. */
  #doubtUntil = 0;

  constructor(leg: FloorLeg, context: FloorContext) {
    this.#leg = leg;
    this.#context = context;
  }

  get activity(): string | undefined {
    return this.#exchange?.details.activity;
  }

  connect(details: ConnectDetails, onResult: (result: ConnectResult) => void): void {
    this.#begin('Connect', details, onResult);
  }

  disconnect({ activity, sessionType, sessionIdentity, reasonCause, warningText }: DisconnectDetails): void {
    this.#begin('Disconnect', { activity, sessionType, sessionIdentity, reasonCause, warningText });
  }

  stop(): void {
    const { clock, timers } = this.#context;
    if (this.#exchange?.onResult) this.#doubtUntil = clock.elapsed() + timers.connect;
    this.#finish();
  }

  onAcknowledge(reasonCode: number): void {
    const exchange = this.#exchange;
    // Acknowledge does not say what it answers. A refusal of the last call must not end this one, so ask again.
    if (exchange?.onResult && reasonCode !== ACCEPTED && this.#context.clock.elapsed() < this.#doubtUntil) {
      this.#doubtUntil = 0;
      exchange.timer?.cancel();
      this.#send(exchange);
      return;
    }
    this.#finish();
    if (exchange?.onResult === undefined) return;
    if (reasonCode === ACCEPTED) {
      exchange.onResult({ kind: 'accepted' });
      return;
    }
    this.disconnect({ ...exchange.details, reasonCause: CAUSES[reasonCode] });
    exchange.onResult({ kind: 'refused', reasonCode });
  }

  #finish(): void {
    this.#exchange?.timer?.cancel();
    this.#exchange = undefined;
  }

  #begin(type: Exchange['type'], details: DisconnectDetails, onResult?: Exchange['onResult']): void {
    this.stop();
    if (this.#leg.closed) return;
    const { activity, sessionType, sessionIdentity } = details;
    const fields = this.#fieldsOf(type, details);
    this.#exchange = { type, details: { activity, sessionType, sessionIdentity }, fields, onResult, sent: 0 };
    this.#send(this.#exchange);
  }

  #fieldsOf(type: Exchange['type'], details: DisconnectDetails): Field[] {
    const { activity, sessionType, sessionIdentity } = details;
    const { dialect } = this.#leg;
    const report = (field: Field, entry: string, to?: string): void => {
      const { title: what, text: from } = describeField(field, type);
      const change = {
        message: type,
        what,
        from,
        ...(to !== undefined && { to }),
        dialect: dialect.name,
        entry,
      };
      this.#context.emit({ type: 'translation', activity, plane: 'floor', side: 'client', ...change });
    };
    const identity = (uri: string): Field => ({
      name: 'sessionIdentity',
      value: {
        sessionType:
          SESSION_TYPES[
            isOneToOne(sessionType) ? 'private' : sessionType === 'chat' ? 'chat' : 'prearranged'
          ],
        uri,
      },
    });
    const uri = fitText(sessionIdentity, LONGEST_TEXT - 1);
    if (uri !== sessionIdentity) report(identity(sessionIdentity), 'framing', uri);
    const fields = [identity(uri)];
    for (const [key, field] of optionalFields(details)) {
      if (dialect.floor['drop-connect-fields'].includes(key)) report(field, 'floor.drop-connect-fields');
      else if (!fits(field)) report(field, 'framing');
      else fields.push(field);
    }
    return fields;
  }

  #send(exchange: Exchange): void {
    const { clock, timers } = this.#context;
    const { type, fields, details } = exchange;
    exchange.sent++;
    exchange.timer = clock.after(timers.connect, () =>
      contain(this.#context, details.activity, () => this.#expire(exchange)),
    );
    const message: Message = { type, ackRequired: true, ssrc: this.#leg.wantedSsrc ?? this.#ssrc, fields };
    contain(this.#context, details.activity, () => {
      this.#leg.channel.send({ bytes: encodeMessage(message), messages: [message] }, details.activity);
    });
  }

  #expire(exchange: Exchange): void {
    if (exchange.sent < this.#context.timers['connect-attempts']) {
      this.#send(exchange);
      return;
    }
    this.#finish();
    exchange.onResult?.({ kind: 'unanswered' });
  }
}

/** How an activity ended, and whose doing that was. It is read from the messages, so live traffic and captures agree. */
import { describeField, fieldValue } from '../../floor-relay/codec/index.js';
import type { Side } from '../../mcptt/call.js';
import { parseWarnings } from '../../mcptt/warnings.js';
import { nounOf, otherSide, type Place } from '../parties.js';
import { describeFormats, speechFormats } from '../payload-types.js';
import type { Reading, SipReading } from '../readings.js';
import { methodOf, sdpOf, statusOf, succeeded } from '../sip-reading.js';
import type { Ending, Trace } from '../trace.js';
import { codeOfRefusal, codeOfRejection, type FailureCode } from './failures.js';

export interface Verdict extends Ending {
  /** Absent if nothing went wrong, as when a caller hangs up or is asked for a password. */
  readonly failure?: { readonly code: FailureCode; readonly place: Place };
}

const isSip = (reading: Reading): reading is SipReading => reading.plane === 'sip';
const floorType = (reading: Reading): string | undefined =>
  isSip(reading) ? undefined : reading.message?.type;
const senderOf = ({ side, direction }: Reading): Place => (direction === 'in' ? side : 'gateway');
const isChallenge = (status: number | undefined): boolean => status === 401 || status === 407;

function failed(code: FailureCode, place: Place, cause: string): Verdict {
  return { outcome: 'failed', cause, failure: { code, place } };
}

/** A message that ends the activity, if no earlier one has. */
function hangsUp(reading: Reading): boolean {
  if (!isSip(reading)) return floorType(reading) === 'Disconnect';
  return methodOf(reading) === 'BYE' || reading.refer?.leaves === true;
}

/** A status with its warning, and the headers that hold the key fact of that status. */
function describeResponse(trace: Trace, reading: SipReading): Omit<Ending, 'outcome'> & { status: number } {
  const { message } = reading;
  const status = statusOf(reading);
  const [warning] = message ? parseWarnings(message.headers) : [];
  const offer = status === 488 && reading.request ? speechFormats(sdpOf(reading.request)) : [];
  const named = ['Unsupported', 'Min-SE', 'Min-Expires'].flatMap((name) => {
    const value = message?.headers.get(name);
    return value === undefined || warning?.text.includes(value) ? [] : [`${name}: ${value}`];
  });
  const facts = [...named, ...(offer.length === 0 ? [] : [`offered: ${describeFormats(offer)}`])];
  const cause =
    `${status} ${message?.kind === 'response' ? message.reason : ''} from ${nounOf(trace, senderOf(reading))}` +
    `${warning ? `: ${warning.text}` : ''}${facts.length === 0 ? '' : ` (${facts.join('; ')})`}`;
  return { cause, status, warning: warning?.code };
}

/** The SIP cause in a Reason header (RFC 3326), if it is that of a failure. */
function reasonOf(reading: Reading): { status: number; text: string } | undefined {
  const value = isSip(reading) ? reading.message?.headers.all('reason').join(', ') : undefined;
  const [, status] = /\bSIP\s*;\s*cause\s*=\s*([4-6]\d\d)/i.exec(value ?? '') ?? [];
  return value === undefined || status === undefined ? undefined : { status: Number(status), text: value };
}

/** The last request that the middle sent, of those chosen, that has had no final response. */
function unanswered(messages: readonly SipReading[], methods: readonly string[]): SipReading | undefined {
  const answered = new Set(messages.filter((each) => statusOf(each) >= 200).map(({ request }) => request));
  return messages.findLast(
    (each) => each.direction === 'out' && methods.includes(methodOf(each) ?? '') && !answered.has(each),
  );
}

/** Why the middle ended something that was up, where the messages before its `end` show a party gone. */
function lostParty(trace: Trace, before: readonly SipReading[], end: Reading): Verdict | undefined {
  const lost = (side: Side, how: string): Verdict =>
    failed('dialog-lost', side, `${nounOf(trace, side)} ${how}`);
  const last = before.findLast((each) => each.direction === 'in' && statusOf(each) >= 200);
  if (last && [408, 481].includes(statusOf(last)))
    return lost(
      last.side,
      `answered ${last.envelope?.method} with ${statusOf(last)}: it no longer knows the call`,
    );
  const isOverdue = (reading: Reading): boolean => end.at - reading.at >= GIVEN_UP_MS;
  const accepted = before.findLast(
    (each) => each.direction === 'out' && succeeded(each) && each.envelope?.method === 'INVITE',
  );
  const acknowledged = before.some(
    (each) =>
      methodOf(each) === 'ACK' &&
      each.side === accepted?.side &&
      each.direction === 'in' &&
      each.at >= accepted.at,
  );
  if (accepted && !acknowledged && isOverdue(accepted))
    return lost(accepted.side, 'never acknowledged the 200');
  const refresh = unanswered(before.slice(-RECENT_MESSAGES), ['INVITE', 'UPDATE', 'OPTIONS']);
  const inDialog = refresh?.envelope?.toTag !== '';
  return refresh && inDialog && isOverdue(refresh)
    ? lost(refresh.side, `no longer answers: ${methodOf(refresh)} got no response`)
    : undefined;
}

/** Nobody gives up on an answer sooner than this, so one that is missing for less was not the reason for an end. */
const GIVEN_UP_MS = 2000;
const RECENT_MESSAGES = 4;

function afterSetUp(trace: Trace, readings: readonly Reading[]): Verdict | undefined {
  const since = trace.establishedAt ?? 0;
  const end = readings.find((reading) => reading.at >= since && hangsUp(reading));
  if (!end) return undefined;
  const reason = reasonOf(end);
  const cause = `${nounOf(trace, senderOf(end))} ended it${reason ? ` (${reason.text})` : ''}`;
  if (end.direction === 'in') return { outcome: 'completed', cause };
  const lost = lostParty(trace, readings.slice(0, readings.indexOf(end)).filter(isSip), end);
  if (lost || !reason) return lost ?? { outcome: 'completed', cause };
  const { status } = reason;
  return status === 403
    ? { outcome: 'refused', cause, status, failure: { code: 'not-allowed', place: trace.origin } }
    : { ...failed('gateway-fault', 'gateway', cause), status };
}

/** A party accepted the call, and the middle ended it before it was set up. */
function unusableAnswer(trace: Trace, answer: SipReading): Verdict | undefined {
  const [offered, given] = [answer.request && sdpOf(answer.request), sdpOf(answer)].map(speechFormats);
  const who = nounOf(trace, answer.side);
  if (!offered?.length || !given) return undefined;
  if (given.length === 0 || answer.fault !== undefined)
    return failed(
      'unusable-answer',
      answer.side,
      `${who} accepted the call, but ${answer.fault ?? 'with no speech in its SDP'}`,
    );
  if (given.some((format) => offered.some(({ description }) => description === format.description)))
    return undefined;
  const cause = `${who} answered with payload type ${describeFormats(given)}, but was offered ${describeFormats(offered)}`;
  return failed('codec-mismatch', answer.side, cause);
}

/** Why the middle gave up on set-up, where that was another party's doing. */
function farCause(trace: Trace, before: readonly Reading[], method: string): Verdict | undefined {
  const connect = before.findLast((reading) => floorType(reading) === 'Connect');
  if (connect && !before.some((reading) => floorType(reading) === 'Acknowledge' && reading.at >= connect.at))
    return failed('connect-unacknowledged', 'client', 'the client never acknowledged Connect');
  const sip = before.filter(isSip).filter(({ envelope }) => envelope?.method === method);
  const waiting = unanswered(sip, [method]);
  const last = sip.findLast((each) => each.direction === 'in' && statusOf(each) >= 200);
  if (last && succeeded(last)) return unusableAnswer(trace, last);
  if (last && (!waiting || waiting.at < last.at)) return rejection(trace, last);
  if (!waiting) return undefined;
  const who = nounOf(trace, waiting.side);
  return sip.some(({ request }) => request === waiting)
    ? failed('not-picked-up', waiting.side, `${who} took the ${method} and gave no final response`)
    : failed('no-answer', waiting.side, `${who} never answered the ${method}`);
}

function rejection(trace: Trace, response: SipReading): Verdict {
  const ending = describeResponse(trace, response);
  if (ending.status === 487) return { outcome: 'abandoned', ...ending };
  const failure = { code: codeOfRejection(ending.status, ending.warning), place: response.side };
  return { outcome: 'rejected', ...ending, failure };
}

/** The middle's own failure response, which nothing on the other leg explains. */
function refusal(trace: Trace, response: SipReading): Verdict {
  const ending = describeResponse(trace, response);
  const { status, warning, cause } = ending;
  if (status === 487) return { outcome: 'abandoned', ...ending };
  if (isChallenge(status)) return { outcome: 'refused', ...ending };
  if (status === 403 && !response.message?.headers.has('warning') && trace.source === 'capture')
    return { outcome: 'refused', ...ending, failure: { code: 'unknown-source', place: response.side } };
  // A connection that could not be opened leaves no SIP behind.
  if (/ (cannot be reached|did not answer)/.test(cause))
    return { outcome: 'failed', ...ending, failure: { code: 'no-answer', place: otherSide(response.side) } };
  return {
    outcome: status === 500 ? 'failed' : 'refused',
    ...ending,
    failure: refusalFailure(trace, status, warning),
  };
}

function refusalFailure(trace: Trace, status: number, warning: number | undefined): Verdict['failure'] {
  const code = codeOfRefusal(status, warning);
  if (code === 'overloaded' || code === 'gateway-fault') return { code, place: 'gateway' };
  // A call for a user who is not there says nothing against the server that brought it.
  const isAbsent = code === 'user-unavailable' || (trace.origin === 'server' && status === 404);
  return isAbsent ? { code: 'user-unavailable', place: 'client' } : { code, place: trace.origin };
}

function duringSetUp(trace: Trace, readings: readonly Reading[]): Verdict | undefined {
  const first = readings.find(isSip);
  const method = trace.kind === 'request' ? (first?.envelope?.method ?? '') : 'INVITE';
  const answersCaller = (reading: Reading): reading is SipReading =>
    isSip(reading) &&
    statusOf(reading) >= 200 &&
    reading.side === first?.side &&
    reading.envelope?.method === first.envelope?.method;
  // A request may be tried again, with credentials or at another address. Its last answer counts.
  const answers = readings.filter(answersCaller).filter((each) => !each.request?.refer?.leaves);
  const answer = (trace.kind === 'request' ? answers.find(succeeded) : undefined) ?? answers.at(-1);
  if (answer && succeeded(answer) && trace.kind === 'request')
    return { outcome: 'completed', cause: `${nounOf(trace, senderOf(answer))} accepted it` };

  const refusesConnect = (reading: Reading): boolean =>
    !isSip(reading) &&
    reading.message?.type === 'Acknowledge' &&
    (fieldValue(reading.message, 'reasonCode') ?? 0) !== 0;
  const cancels = (reading: Reading): boolean =>
    isSip(reading) && methodOf(reading) === 'CANCEL' && reading.side === first?.side;
  const end = readings.find(
    (reading) =>
      hangsUp(reading) ||
      cancels(reading) ||
      refusesConnect(reading) ||
      (reading === answer && !succeeded(answer)),
  );
  if (!end) return undefined;
  const who = nounOf(trace, senderOf(end));
  if (!isSip(end) && end.message && refusesConnect(end)) {
    const field = end.message.fields.find(({ name }) => name === 'reasonCode');
    const cause = `${who} answered Connect with ${field && describeField(field, 'Acknowledge').text}`;
    return { outcome: 'rejected', cause, failure: { code: 'connect-refused', place: 'client' } };
  }
  const response = end === answer ? answer : undefined;
  if (end.direction === 'in')
    return response ? rejection(trace, response) : { outcome: 'abandoned', cause: `${who} gave up` };
  // With only the second leg in a capture, the middle's CANCEL stands for the caller's.
  if (cancels(end)) return { outcome: 'abandoned', cause: `${who} gave up` };
  const far = farCause(trace, readings.slice(0, readings.indexOf(end)), method);
  if (!far)
    return response
      ? refusal(trace, response)
      : failed('gateway-fault', 'gateway', `${who} ended it before it was set up`);
  const told = response ?? (answer && !succeeded(answer) ? answer : undefined);
  return { status: told && statusOf(told), ...far };
}

/** What the messages alone say. Absent until they show an end. */
export function verdictOnWire(trace: Trace, readings: readonly Reading[]): Verdict | undefined {
  const news = readings.filter(({ repeat }) => !repeat);
  const wasUp = trace.establishedAt !== undefined || (trace.kind === 'call' && !news.some(opens));
  return wasUp ? afterSetUp(trace, news) : duringSetUp(trace, news);
}

/** False for all that a capture holds of a call that began before it did. */
function opens(reading: Reading): boolean {
  if (!isSip(reading)) return floorType(reading) === 'Connect';
  const method = methodOf(reading);
  return (
    (method === 'INVITE' && reading.envelope?.toTag === '') || (method === 'REFER' && !reading.refer?.leaves)
  );
}

/** For an end that no message explains, such as a shutdown or a request that could not be sent. */
function failureOfAccount(trace: Trace, readings: readonly Reading[], ending: Ending): Verdict['failure'] {
  const { outcome, status = 500, warning } = ending;
  if (outcome === 'completed' || outcome === 'abandoned' || isChallenge(status)) return undefined;
  const far = trace.legs.at(-1)?.side ?? otherSide(trace.origin);
  if (outcome === 'rejected') return { code: codeOfRejection(status, warning), place: far };
  if (outcome === 'refused') return refusalFailure(trace, status, warning);
  if (trace.establishedAt !== undefined) {
    const place = (['client', 'server'] as const).find((side) => ending.cause.includes(`the ${side} `));
    return place ? { code: 'dialog-lost', place } : { code: 'gateway-fault', place: 'gateway' };
  }
  const isSilent =
    status !== 500 && !readings.some(({ side, direction }) => side === far && direction === 'in');
  return isSilent ? { code: 'no-answer', place: far } : { code: 'gateway-fault', place: 'gateway' };
}

/**
 * The messages decide. The gateway's own account of its activity adds what never crosses the wire, such as a rule's
 * name, and stands alone where the messages show nothing wrong or are no longer held.
 */
export function verdictOf(trace: Trace, readings: readonly Reading[]): Verdict | undefined {
  if (trace.endedAt === undefined) return undefined;
  const { ending } = trace;
  const wire = verdictOnWire(trace, readings);
  if (!ending) return wire;
  if (ending.outcome === 'completed' || ending.outcome === 'abandoned') return ending;
  if (!wire?.failure || wire.failure.code === 'gateway-fault')
    return { ...ending, failure: failureOfAccount(trace, readings, ending) };
  // Only the messages hold both lists of payload types.
  const cause = wire.failure.code === 'codec-mismatch' ? wire.cause : ending.cause;
  return { ...wire, cause, status: ending.status ?? wire.status, warning: ending.warning ?? wire.warning };
}

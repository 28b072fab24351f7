/**
 * Keeps an emergency from waiting behind a burst, as when every radio logs on after a power cut. Reading a message is
 * far quicker than serving it. So in a burst new requests are read into queues, and served a few in each turn of the
 * event loop, the most urgent first. Responses and requests in a dialog never wait, since they finish work already begun.
 */
import { looksUrgent } from '../urgency-hint.js';

/** This many messages in a turn are no burst, and are not even looked at. */
const FREE_IN_A_TURN = 8;
/** Few enough that each step of an urgent call, which takes a turn, waits only milliseconds. */
const SERVED_IN_A_TURN = 4;
/** With this many queued in a turn, more are likely to be unread, and one may be urgent. Reading then comes first. */
const STILL_ARRIVING = 16;
const MOST_TURNS_READING = 64;
/** Past this, a request is served for each one that comes, and the rest wait in the kernel. */
const MOST_OCTETS = 32 * 1024 * 1024;

/** The ranks: no Resource-Priority, its 16 levels (RFC 8101), and an indicator in the body. */
const INDICATED = 17;
const IN_DIALOG = /^(?:to|t)[ \t]*:[^\r\n]*;[ \t]*tag[ \t]*=/im;
const PRIORITY = /^resource-priority[ \t]*:(?:[^\r\n]*?mcptt[pq]\.(\d\d?))?/im;
const BRANCH = /;[ \t]*branch[ \t]*=[ \t]*([^;,\s]+)/i;
const SENDER = {
  to: /^(?:to|t)[ \t]*:[^\r\n]*?((?:sips?|tel):[^>;\s]+)/im,
  from: /^(?:from|f)[ \t]*:[^\r\n]*?((?:sips?|tel):[^>;\s]+)/im,
};

interface Waiting {
  readonly bytes: Buffer;
  readonly serve: () => void;
  readonly rank: number;
  /** Its method and branch, which a retransmission shares. */
  readonly transaction: string;
  /** For a REGISTER or PUBLISH, the identity that it may be logging on. */
  readonly logsOn: string | undefined;
}

function rankOf(head: string, body: string): number {
  if (looksUrgent(body)) return INDICATED;
  const priority = PRIORITY.exec(head);
  return priority ? 1 + Math.min(15, Number(priority[1] ?? 0)) : 0;
}

/** A copy, so that a key does not keep its whole message's text alive. */
const copied = (text: string): string => Buffer.from(text, 'latin1').toString('latin1');

export class Intake {
  /** By rank. */
  readonly #queues = Array.from({ length: INDICATED + 1 }, () => new Set<Waiting>());
  readonly #byTransaction = new Map<string, Waiting>();
  readonly #logOns = new Map<string, Waiting>();
  #waiting = 0;
  #octets = 0;
  #turn: { taken: number; queued: number } | undefined;
  #turnsReading = 0;

  /** Calls `serve` now or later, or never if the message repeats one that is waiting. */
  take(bytes: Buffer, serve: () => void): void {
    const turn = this.#presentTurn();
    if (this.#waiting === 0 && turn.taken++ < FREE_IN_A_TURN) serve();
    else if (this.#queue(bytes, serve)) turn.queued++;
    else serve();
    while (this.#octets > MOST_OCTETS) this.#serveNext();
  }

  #presentTurn(): { taken: number; queued: number } {
    if (this.#turn === undefined) setImmediate(this.#endTurn);
    return (this.#turn ??= { taken: 0, queued: 0 });
  }

  /** False for a message that must not wait. */
  #queue(bytes: Buffer, serve: () => void): boolean {
    const text = bytes.toString('latin1');
    const blankLine = text.indexOf('\r\n\r\n');
    const head = text.slice(0, blankLine);
    const method = /^[A-Z]+(?= )/.exec(head)?.[0];
    if (method === undefined || blankLine < 0 || IN_DIALOG.test(head)) return false;
    const transaction = copied(`${method} ${BRANCH.exec(head)?.[1] ?? ''}`);
    if (this.#byTransaction.get(transaction)?.bytes.equals(bytes)) return true;

    // A CANCEL has the lowest rank, so that it never overtakes its INVITE.
    const rank = method === 'CANCEL' ? 0 : rankOf(head, text.slice(blankLine));
    const sender = SENDER[method === 'REGISTER' ? 'to' : 'from'].exec(head)?.[1] ?? '';
    // A call that overtook its own user's log-on would be refused.
    const ownLogOn = rank > 0 ? this.#logOns.get(sender) : undefined;
    if (ownLogOn) this.#serve(ownLogOn);
    const logsOn = method === 'REGISTER' || method === 'PUBLISH' ? copied(sender) : undefined;
    const request = { bytes, serve, rank, transaction, logsOn };
    this.#queues[rank]?.add(request);
    this.#byTransaction.set(transaction, request);
    if (logsOn !== undefined && !this.#logOns.has(logsOn)) this.#logOns.set(logsOn, request);
    this.#waiting++;
    this.#octets += bytes.length;
    return true;
  }

  readonly #endTurn = (): void => {
    const reading = (this.#turn?.queued ?? 0) >= STILL_ARRIVING && this.#turnsReading++ < MOST_TURNS_READING;
    this.#turn = undefined;
    if (!reading) this.#turnsReading = 0;
    for (let served = 0; served < SERVED_IN_A_TURN; served++) this.#serveNext(reading ? INDICATED : 0);
    if (this.#waiting > 0) this.#presentTurn();
  };

  #serveNext(leastRank = 0): void {
    for (let rank = INDICATED; rank >= leastRank && this.#waiting > 0; rank--) {
      const [first] = this.#queues[rank] ?? [];
      if (first === undefined) continue;
      this.#serve(first);
      return;
    }
  }

  #serve(request: Waiting): void {
    const { rank, transaction, logsOn, bytes } = request;
    this.#queues[rank]?.delete(request);
    if (this.#byTransaction.get(transaction) === request) this.#byTransaction.delete(transaction);
    if (logsOn !== undefined && this.#logOns.get(logsOn) === request) this.#logOns.delete(logsOn);
    this.#waiting--;
    this.#octets -= bytes.length;
    request.serve();
  }
}

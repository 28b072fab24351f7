import type { FloorRecord } from './floor-record.js';
import { SipRecord } from './sip-record.js';

/** A procedure ended in a SIP failure or, over a pre-established session, in Disconnect. */
export class Refused extends Error {
  override readonly name = 'Refused';
  readonly response: SipRecord | undefined;
  readonly disconnect: FloorRecord | undefined;
  /** 0 for a Disconnect. */
  readonly status: number;
  /** The MCPTT warning code. */
  readonly warning: number | undefined;

  constructor(answer: SipRecord | FloorRecord) {
    const text = answer instanceof SipRecord ? answer.header('Warning') : answer.field('warningText');
    super(`${String(answer)}${text === undefined ? '' : ` (${text})`}`);
    this.response = answer instanceof SipRecord ? answer : undefined;
    this.disconnect = answer instanceof SipRecord ? undefined : answer;
    this.status = this.response?.status ?? 0;
    const code = this.response ? this.response.warning : Number(/\b\d{3}\b/.exec(text ?? '')?.[0]);
    this.warning = Number.isNaN(code) ? undefined : code;
  }
}

/** Gives a 2xx, and throws `Refused` for anything else. */
export function succeeded(response: SipRecord): SipRecord {
  if (!response.ok) throw new Refused(response);
  return response;
}

/** Gives the refusal that `attempt` ends in, and throws if it ends any other way. */
export async function refusal(attempt: Promise<unknown>): Promise<Refused> {
  try {
    await attempt;
  } catch (error) {
    if (error instanceof Refused) return error;
    throw error;
  }
  throw new Error('expected a refusal, but the request succeeded');
}

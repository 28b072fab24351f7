import { PortsExhausted } from '../floor-relay/relay.js';
import { UnsupportedBody, type OutgoingBodies } from '../mcptt/bodies.js';
import { UploadsUnavailable } from '../mcptt/keys/keyring.js';
import { ProtectionFailure } from '../mcptt/protection/hop.js';
import { NoCalledParty } from '../mcptt/refer.js';
import { WARNINGS, formatWarning, formatWarningText, type WarningCode } from '../mcptt/warnings.js';
import { LimitExceeded, MalformedInput } from '../runtime/errors.js';
import { SipHeaders } from '../sip/headers.js';
import { StoreUnavailable } from '../store/store.js';

interface RefusalDetails {
  readonly warning?: WarningCode;
  /** The reason that warning 100 gives. */
  readonly detail?: string;
  /** The warn-code of RFC 3261 20.43 for a refusal that has no MCPTT warning. Default: 399. */
  readonly sipWarning?: number;
  readonly headers?: SipHeaders;
  readonly bodies?: OutgoingBodies;
}

const RETRY_AFTER_SECONDS = '5';
/** Enough for any reason of ours. A reason can quote its input, and must not grow with it. */
const LONGEST_WARNING = 300;

/**
 * The gateway will not do what a request asks. With an MCPTT warning the peer sees that alone, and `message` is for
 * the engineer. Without one, the peer sees `message` as the warning text.
 */
export class Refusal extends Error {
  override readonly name = 'Refusal';

  constructor(
    readonly status: number,
    why: string,
    readonly details: RefusalDetails = {},
  ) {
    super(why);
  }

  /** With the status that TS 24.379 gives this warning. */
  static warning(warning: WarningCode, why: string, details: Omit<RefusalDetails, 'warning'> = {}): Refusal {
    return new Refusal(WARNINGS[warning].status, why, { ...details, warning });
  }

  /** 403 with warning 100, "function not allowed due to" `detail`. */
  static notAllowed(detail: string, why = detail): Refusal {
    return Refusal.warning(100, why, { detail });
  }

  static unavailable(why: string): Refusal {
    return new Refusal(503, why, { headers: SipHeaders.of({ 'Retry-After': RETRY_AFTER_SECONDS }) });
  }

  /** The one place where a failure becomes a SIP status. Gives `undefined` for a fault of the gateway's own. */
  static from(error: unknown): Refusal | undefined {
    if (error instanceof Refusal) return error;
    if (error instanceof ProtectionFailure) return Refusal.warning(error.warning, error.message);
    if (error instanceof NoCalledParty) return Refusal.warning(145, error.message);
    if (error instanceof UnsupportedBody) return new Refusal(415, error.message);
    if (error instanceof LimitExceeded) return new Refusal(413, error.message);
    if (error instanceof MalformedInput) return new Refusal(400, error.message);
    if (error instanceof PortsExhausted) return Refusal.unavailable('no media ports are left');
    if (error instanceof UploadsUnavailable) return Refusal.unavailable(error.message);
    if (error instanceof StoreUnavailable) return Refusal.unavailable('the store is unavailable');
    return undefined;
  }

  /** `host` is the warning's agent. */
  headers(host: string): SipHeaders {
    const { warning, detail, sipWarning, headers } = this.details;
    const text =
      warning === undefined
        ? formatWarningText(host, this.message.slice(0, LONGEST_WARNING), sipWarning)
        : formatWarning(host, warning, detail);
    return new SipHeaders().addAll(headers ?? []).add('Warning', text);
  }
}

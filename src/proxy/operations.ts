/** What an operator can see of, and do to, a running participating function. */
import type { CallType, Side } from '../mcptt/call.js';
import type { AddressHealth } from '../sip/addresses/probed-address.js';

export interface SessionSummary {
  readonly activity: string;
  readonly user: string;
  readonly peer: string;
  readonly dialect: string;
  /** Epoch milliseconds. */
  readonly since: number;
  /** The activity of the call that it carries. */
  readonly call?: string;
}

export interface CallSummary {
  readonly activity: string;
  readonly traceId: string;
  readonly origin: Side;
  readonly state: 'setting-up' | 'established';
  readonly user: string;
  readonly other?: string;
  readonly group?: string;
  readonly callType: CallType;
  /** The controlling peer. */
  readonly peer: string;
  readonly since: number;
  /** The activity of the pre-established session that carries it. */
  readonly session?: string;
}

export interface AffiliationSummary {
  readonly user: string;
  readonly client: string;
  readonly group: string;
  readonly status: 'affiliating' | 'affiliated' | 'deaffiliating';
}

export interface AddressSummary extends Omit<AddressHealth, 'hop'> {
  readonly address: string;
  /** Whether it is known to be up. */
  readonly up: boolean;
}

export interface PeerSummary {
  readonly name: string;
  readonly role: 'access' | 'controlling' | 'participating' | 'both';
  /** With `watch`, the policy's refusals are recorded and not enforced. */
  readonly mode: 'enforce' | 'watch';
  readonly interface: string;
  readonly dialect: string;
  readonly addresses: readonly AddressSummary[];
}

export interface Operations {
  sessions(): SessionSummary[];
  calls(): CallSummary[];
  affiliations(user?: string): Promise<AffiliationSummary[]>;
  peers(): PeerSummary[];
  /** Ends a call on both legs. False if there is no such call. */
  endCall(activity: string): boolean;
}

import type { Endpoint } from '../runtime/address.js';

/** The parameters of `a=fmtp:MCPTT` (TS 24.380 14.2, 14.3). */
export interface FloorParameters {
  readonly queueing: boolean;
  readonly granted: boolean;
  readonly implicitRequest: boolean;
  readonly noFloorControl: boolean;
  readonly priority?: number;
  /** It was read with `mc_priority=0`, which is outside the grammar and means what no priority does. */
  readonly zeroPriority?: boolean;
  /** `mc_ssrc`: the RTP SSRC that the offerer must use. */
  readonly speechSsrc?: number;
  /** `mc_floor_ssrc`: the header SSRC that the writer of this description wants to receive. */
  readonly floorSsrc?: number;
  /** Parameters that the gateway does not know, as they were written. */
  readonly unknown: readonly string[];
}

export interface IceCredentials {
  readonly ufrag: string;
  readonly password: string;
}

/** Where one party receives media, by its SDP. A stream that it refused or never offered is absent. */
export interface RemoteMedia {
  readonly speech?: Endpoint;
  /** The party has said `sendonly` or `inactive`, so it is sent no speech. RTCP still flows (RFC 3264 5.1). */
  readonly refusesSpeech?: boolean;
  /** The RTP clock rate of each payload type that has an `a=rtpmap` line. Jitter is measured by it. */
  readonly clockRates?: Readonly<Record<number, number>>;
  /** RTCP for speech: the next port up, unless `a=rtcp` or `a=rtcp-mux` says otherwise. */
  readonly speechControl?: Endpoint;
  readonly floor?: Endpoint;
  readonly floorParameters?: FloorParameters;
  /** Present if the party offered ICE. The two sections may have different credentials. */
  readonly ice?: { readonly speech?: IceCredentials; readonly floor?: IceCredentials };
}

/** The gateway's end of one leg. It does not change while the leg lives. */
export interface LocalMedia {
  /** The address to advertise. */
  readonly address: string;
  /** Even. RTCP for speech is on the next port up. */
  readonly speechPort: number;
  readonly floorPort: number;
  /** The header SSRC to ask for with `mc_floor_ssrc`. */
  readonly floorSsrc: number;
  /** For ICE-lite. New after the remote party restarts ICE. */
  readonly ice: IceCredentials;
}

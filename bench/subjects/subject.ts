import type { Certificate } from '../load/sip-link.js';
import { loopback } from '../support/processes.js';

/** Where whatever is being measured listens. Only one runs at a time. */
export const SUBJECT_HOST = loopback(0, 1);
export const SUBJECT_PORT = 5060;

/** What a generator needs to know of a subject. */
export interface Target {
  /** `session`: by REFER over a pre-established session. The others are INVITE, ACK and BYE: to a proxy, or from a server. */
  calls: 'session' | 'plain' | 'between-servers';
  host: string;
  port: number;
  /** With this, signalling is over TLS, XML is encrypted and signed, and floor control is SRTCP. */
  tls?: Certificate;
}

/** Something that carries calls. */
export interface Subject extends Target {
  name: string;
  /** Their CPU time, with their children's, is the subject's. */
  pids: number[];
  stop(): Promise<void>;
}

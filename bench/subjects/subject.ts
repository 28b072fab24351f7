import { loopback } from '../support/processes.js';

/** Where whatever is being measured listens. Only one runs at a time. */
export const SUBJECT_HOST = loopback(0, 1);
export const SUBJECT_PORT = 5060;

/** Something that carries calls. */
export interface Subject {
  name: string;
  /** `session`: by REFER over a pre-established session. `plain`: INVITE, ACK and BYE. */
  calls: 'session' | 'plain';
  host: string;
  port: number;
  /** Their CPU time, with their children's, is the subject's. */
  pids: number[];
  stop(): Promise<void>;
}

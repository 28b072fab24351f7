/** Who calls whom. Each generator plays many clients on one address and a controlling server on another. */
import { loopback } from '../support/processes.js';

export const GENERATORS = 3;
export const USERS = 10_000;
export const SIP_PORT = 5070;
export const SPEECH_PORT = 6000;
export const FLOOR_PORT = 6002;
export const GROUP_TAG = 'mutual-aid';

/** Generators are numbered from 1. */
export const clientHost = (generator: number) => loopback(1, generator);
export const serverHost = (generator: number) => loopback(2, generator);
export const groupOf = (generator: number) => `sip:mutual-aid@county-${generator}.example.org`;
/** Groups for affiliation, all at the first generator's server. */
export const TALK_GROUPS = 1000;
export const talkGroup = (index: number) => `sip:talk-${index % TALK_GROUPS}@county-1.example.org`;

export const userOf = (index: number) => ({
  index,
  id: `sip:unit-${index}@metro.example.org`,
  sip: `sip:+1555${String(index).padStart(7, '0')}@ims.metro.example.org`,
  client: `urn:uuid:f69b5b9d-5922-44a0-bbae-${String(index).padStart(12, '0')}`,
});

export type User = ReturnType<typeof userOf>;

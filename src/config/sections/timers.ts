import { z } from 'zod';
import { duration } from '../values.js';

/** Every duration is in milliseconds once loaded. */
export const timersSection = z.strictObject({
  t1: duration.prefault('500ms').describe('RFC 3261 T1, the round-trip estimate'),
  'session-expires': duration
    .prefault('1800s')
    .describe('The session interval asked for on each leg (RFC 4028)'),
  'min-session-expires': duration.prefault('90s').describe('The shortest session interval accepted'),
  setup: duration.prefault('30s').describe('How long a call may go without an answer or ringing'),
  'no-response': duration
    .prefault('4s')
    .describe("How long a server may leave a call's INVITE with no response at all"),
  ringing: duration.prefault('120s').describe('How long a call may ring'),
  connect: duration.prefault('2s').describe('T55 and T56 of TS 24.380: the wait for an Acknowledge'),
  'connect-attempts': z
    .int()
    .min(1)
    .default(3)
    .describe('C55 and C56: how often Connect or Disconnect is sent'),
  'remote-call': duration.prefault('120s').describe('How long a remote initiation may wait for its response'),
  drain: duration.prefault('60s').describe('How long calls may go on after SIGTERM'),
  'drain-emergency': duration
    .optional()
    .describe('How long emergency and imminent peril calls may go on after SIGTERM. Default: until they end'),
});

export type TimersConfig = z.output<typeof timersSection>;

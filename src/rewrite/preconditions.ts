/**
 * Preconditions (RFC 3312): a party may ask that a call wait until its network has reserved resources. They concern
 * one leg only. The gateway has nothing to reserve, so its own end is always ready.
 */
import type { MediaSection, Sdp } from '../mcptt/sdp.js';

const CURRENT = /^a=curr:\s*qos\s+(e2e|local|remote)\s+(none|send|recv|sendrecv)$/i;
const DESIRED =
  /^a=des:\s*qos\s+(mandatory|optional|none)\s+(e2e|local|remote)\s+(none|send|recv|sendrecv)$/i;

/** One `a=des` line of an offer, with the `a=curr` of the same end. The words are the offerer's. */
interface Wish {
  readonly strength: string;
  readonly end: string;
  readonly desired: string;
  readonly current: string;
}

const OPPOSITES: Readonly<Record<string, string>> = {
  send: 'recv',
  recv: 'send',
  local: 'remote',
  remote: 'local',
};
const opposite = (word: string): string => OPPOSITES[word] ?? word;
/** Two directions for each of three ends. */
const MOST_WISHES = 6;

function wishesOf({ lines }: MediaSection): Wish[] {
  const desires = lines.filter((line) => DESIRED.test(line)).slice(0, MOST_WISHES);
  return desires.map((line) => {
    const [, strength = '', end = '', desired = ''] = DESIRED.exec(line.toLowerCase()) ?? [];
    const status = lines.map((each) => CURRENT.exec(each.toLowerCase())).find((found) => found?.[1] === end);
    // What the offerer calls remote is the gateway's own end.
    return { strength, end, desired, current: end === 'remote' ? 'sendrecv' : (status?.[2] ?? 'none') };
  });
}

function isUnmet({ strength, desired, current }: Wish): boolean {
  return strength === 'mandatory' && desired !== 'none' && current !== 'sendrecv' && current !== desired;
}

/** Whether the offerer still waits for resources that it cannot do without. */
export function awaitsResources({ speech, floor }: Sdp): boolean {
  return [speech, floor].some((section) => section && wishesOf(section).some(isUnmet));
}

/** The lines that answer those of an offered stream (RFC 3312 5.2). `a=conf` asks to be told when it is ready. */
export function preconditionAnswer(offered: MediaSection): string[] {
  const wishes = wishesOf(offered);
  if (wishes.length === 0) return [];
  return [
    ...new Set(wishes.map(({ end, current }) => `a=curr:qos ${opposite(end)} ${opposite(current)}`)),
    ...wishes.map(
      ({ strength, end, desired }) => `a=des:qos ${strength} ${opposite(end)} ${opposite(desired)}`,
    ),
    ...wishes.filter(isUnmet).map(({ end, desired }) => `a=conf:qos ${opposite(end)} ${opposite(desired)}`),
  ];
}

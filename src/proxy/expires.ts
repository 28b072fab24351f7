import { MalformedInput } from '../runtime/errors.js';

/** The highest Expires of RFC 3261 20.19, which TS 24.379 uses for "until further notice". */
export const LONGEST_EXPIRES = 4_294_967_295;

/** What is granted to a request that names no time (RFC 3261 10.3, RFC 3856 6.4). */
export const DEFAULT_EXPIRES = 3600;

/** Seconds, or `undefined` if the text is not a whole number. */
export function parseSeconds(text: string | undefined): number | undefined {
  return text !== undefined && /^\d+$/.test(text) ? Math.min(Number(text), LONGEST_EXPIRES) : undefined;
}

/** The time that a request asks for, in an Expires header or parameter. Throws `MalformedInput`. */
export function readExpires(text: string | undefined): number | undefined {
  const seconds = parseSeconds(text);
  if (text !== undefined && seconds === undefined)
    throw new MalformedInput('Expires is not a number of seconds');
  return seconds;
}

/** Never 0, which would say that it has ended. */
export function secondsUntil(deadline: number, now: number): number {
  return Math.max(1, Math.min(LONGEST_EXPIRES, Math.round((deadline - now) / 1000)));
}

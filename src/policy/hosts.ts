/** Lists of hosts in a policy. Each entry is a name, or `*.` and a domain for any name below it. */
import { parsed } from '../config/values.js';

export const hostPattern = parsed(
  'a host such as files.example.org or *.example.org, with no scheme or port',
  (text) => (/^(\*\.)?[a-z\d-]+(\.[a-z\d-]+)*$/i.test(text) ? text.toLowerCase() : undefined),
);

/** `host` is in lower case. It may be a pattern too: then this asks whether all that it stands for are listed. */
export function isListed(patterns: readonly string[], host: string): boolean {
  return patterns.some((pattern) =>
    pattern.startsWith('*.') ? host.endsWith(pattern.slice(1)) : host === pattern,
  );
}

/** A list of just the hosts that are in both. */
export function commonHosts(a: readonly string[], b: readonly string[]): string[] {
  return [...new Set([...a, ...b])].filter((pattern) => isListed(a, pattern) && isListed(b, pattern));
}

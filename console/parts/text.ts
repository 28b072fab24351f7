/** Values as words. */

/** These would reorder the text around them, so that one name could read as another. */
const DIRECTION_CONTROLS = /[\u202a-\u202e\u2066-\u2069]/g;

/** All the console's data comes in through this, which spells out the direction controls in it. */
export function parseJson(text: string): unknown {
  return JSON.parse(text, (_key, value: unknown) =>
    typeof value === 'string'
      ? value.replace(DIRECTION_CONTROLS, (control) => `\\u${control.charCodeAt(0).toString(16)}`)
      : value,
  );
}

/** The parts that are present, with `separator` between. */
export function joined(parts: readonly (string | false | undefined)[], separator = ', '): string {
  return parts.filter(Boolean).join(separator);
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en-GB')} ${noun}${count === 1 ? '' : 's'}`;
}

export function duration(ms: number): string {
  if (ms < 1000) return `${ms.toFixed(ms < 100 ? 1 : 0)} ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  const minutes = Math.floor(ms / 60_000);
  if (minutes < 60) return `${minutes} min ${Math.floor(ms / 1000) % 60} s`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** `sip:alice@example.org` gives `alice`. */
export function shortName(uri: string): string {
  return /^sips?:([^@]+)@/.exec(uri)?.[1] ?? uri;
}

interface Parties {
  readonly user?: string;
  readonly group?: string;
  readonly other?: string;
  readonly origin: 'client' | 'server';
}

/** Who calls whom. */
export function parties(
  { user = 'unknown user', group, other, origin }: Parties,
  name = (uri: string): string => uri,
): string {
  const far = group ?? other;
  if (far === undefined) return name(user);
  return `${name(user)} ${origin === 'client' ? '→' : '←'} ${name(far)}`;
}

/** The value of a `datetime-local` input for this time. */
export function localInput(at: number): string {
  return new Date(at - new Date(at).getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}

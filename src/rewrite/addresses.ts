/** Neither side's addresses show on the other, in a header that is passed on either. */

const IPV4 = /(?<![\d.])(?:\d{1,3}\.){3}\d{1,3}(?!\d)/g;
const HEX_AND_COLONS = /[\da-f:]{3,}/gi;
const HIDDEN = 'hidden';

/** For free text, such as a Warning's or a Reason's. */
export function withoutAddresses(text: string): string {
  return text
    .replace(IPV4, HIDDEN)
    .replace(HEX_AND_COLONS, (run) => (run.includes('::') || run.split(':').length > 7 ? HIDDEN : run));
}

export function showsAddress(text: string): boolean {
  return withoutAddresses(text) !== text;
}

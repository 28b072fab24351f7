/** An indicator whose text says true or is encrypted, in clear or escaped inside a REFER's list. */
const URGENT = /(?:emergency|imminentperil|alert)-ind(?:(?!-ind)[^]){0,120}?(?:true|Encrypted)/i;

/** A quick look at a body that has not been parsed, for deciding what to serve first. Anyone could say so. */
export function looksUrgent(body: string): boolean {
  return URGENT.test(body);
}

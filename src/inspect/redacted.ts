import { redactText } from '../telemetry/redact.js';

/** A copy of plain data with every string in it redacted. */
export function redacted<T>(value: T): T {
  if (typeof value === 'string') return redactText(value) as T;
  if (Array.isArray(value)) return value.map(redacted) as T;
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, redacted(item)])) as T;
}

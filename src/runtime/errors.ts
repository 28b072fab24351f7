/** Something that a peer sent cannot be read. The message says why, and is safe to send back. */
export class MalformedInput extends Error {
  override readonly name = 'MalformedInput';
}

/** Input is past a stated limit. `limit` is its key under `limits` in the configuration. */
export class LimitExceeded extends Error {
  override readonly name = 'LimitExceeded';

  constructor(
    readonly limit: string,
    readonly allowed: number,
  ) {
    super(`past the limit ${limit} (${allowed})`);
  }
}

/** The operator must change something. Commands print the message alone, with no stack trace. */
export class UsageError extends Error {
  override readonly name: string = 'UsageError';
}

export function describeError(error: unknown): string {
  // Node gives this, with no message, when each address of a name has failed.
  if (error instanceof AggregateError && error.message === '')
    return error.errors.map(describeError).join(', ');
  return error instanceof Error ? error.message : String(error);
}

/** Goes by the text, since a library in C gives no more than that. */
export function isDiskFull(error: unknown): boolean {
  return /no space left|quota exceeded|EDQUOT/i.test(describeError(error));
}

/** For `catch`: a file that does not exist gives `undefined`. */
export function unlessMissing(error: unknown): undefined {
  if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  return undefined;
}

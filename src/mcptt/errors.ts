/** A body is well formed, but of a kind that the gateway cannot judge. Answered with 415. */
export class UnsupportedBody extends Error {
  override readonly name = 'UnsupportedBody';
}

/** A REFER names nobody, or several parties. Answered with 403 and warning 145. */
export class NoCalledParty extends Error {
  override readonly name = 'NoCalledParty';
}

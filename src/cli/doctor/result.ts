/** What one of the doctor's trials showed. A `fail` would stop the gateway from starting, or calls from working. */
export interface Result {
  readonly level: 'ok' | 'warn' | 'fail';
  readonly subject: string;
  readonly message: string;
}

export const result = (level: Result['level'], subject: string, message: string): Result => ({
  level,
  subject,
  message,
});

/** How long a peer has to answer, or to finish a handshake. */
export const PATIENCE_MS = 3000;

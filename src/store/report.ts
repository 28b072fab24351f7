/** Takes a line for the operator's log. The event bus's `emit` fits. */
export type Report = (notice: {
  readonly type: 'notice';
  readonly level: 'info' | 'warn' | 'error';
  readonly message: string;
  readonly error?: unknown;
}) => void;

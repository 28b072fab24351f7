import type { FloorCommand, Send, SpeechCommand } from '../plane/commands.js';

/** The way from signalling to the planes, wherever they run. */
export interface Planes {
  readonly toFloor: Send<FloorCommand>;
  /** Speech may have several threads, numbered from 0. */
  readonly toSpeech: (thread: number, command: SpeechCommand, canWait?: boolean) => void;
  readonly speechThreads: number;
  /** Sends now what would have gone at the end of the turn. */
  readonly flush: () => void;
}

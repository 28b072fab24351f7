import type { Recording } from './recording.js';

interface ShelfOptions {
  readonly count: number;
  readonly bytes: number;
  /** When bytes run short the oldest recording is forgotten, or, if it must stay listed, loses only its entries. */
  readonly whenFull: 'forget' | 'shed';
  readonly onForget: (recording: Recording) => void;
}

function oldest(recordings: Set<Recording>): Recording | undefined {
  for (const recording of recordings) return recording;
  return undefined;
}

/** Recordings of one sort, oldest first, within a count and a weight. */
export class Shelf {
  readonly recordings = new Set<Recording>();
  readonly #holding = new Set<Recording>();
  readonly #options: ShelfOptions;
  #bytes = 0;

  constructor(options: ShelfOptions) {
    this.#options = options;
  }

  get bytes(): number {
    return this.#bytes;
  }

  add(recording: Recording): void {
    this.recordings.add(recording);
    const surplus = this.recordings.size > this.#options.count ? oldest(this.recordings) : undefined;
    if (surplus) this.#forget(surplus);
    this.grew(recording, recording.bytes);
  }

  remove(recording: Recording): void {
    if (this.recordings.delete(recording)) this.#bytes -= recording.bytes;
    this.#holding.delete(recording);
  }

  /** The weight of a recording on this shelf has changed by `bytes`. */
  grew(recording: Recording, bytes: number): void {
    if (bytes === 0 || !this.recordings.has(recording)) return;
    this.#bytes += bytes;
    this.#holding.add(recording);
    while (this.#bytes > this.#options.bytes) {
      const victim = oldest(this.#holding);
      if (!victim) return;
      if (this.#options.whenFull === 'forget') this.#forget(victim);
      else {
        this.#bytes -= victim.bytes;
        this.#holding.delete(victim);
        victim.shed();
      }
    }
  }

  #forget(recording: Recording): void {
    this.remove(recording);
    this.#options.onForget(recording);
  }
}

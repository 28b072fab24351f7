/** All refusals together may fill this much of each file, and those of one user this much. */
const SHARE = { all: 1 / 2, user: 1 / 8 };
/** A quarter of what may wait in memory for a disk that is slow or failing. */
const MOST_WAITING_BYTES = 4_000_000;

interface Refusal {
  readonly user: string;
  readonly bytes: number;
}

/**
 * Decides which refusals go into the main log. Anyone can cause them, so they get only a share of each file. Then they
 * cannot fill one by themselves, and no number of them can rotate other records away.
 */
export class RefusalShare {
  readonly #fileBytes: number;
  /** Bytes in the current file or on their way to it. */
  readonly #byUser = new Map<string, number>();
  #total = 0;
  readonly #waiting: Refusal[] = [];
  #waitingBytes = 0;

  constructor(fileBytes: number) {
    this.#fileBytes = fileBytes;
  }

  admit(refusal: Refusal): boolean {
    const { user, bytes } = refusal;
    if (this.#total + bytes > SHARE.all * this.#fileBytes) return false;
    if ((this.#byUser.get(user) ?? 0) >= SHARE.user * this.#fileBytes) return false;
    if (this.#waitingBytes + bytes > MOST_WAITING_BYTES) return false;
    this.#count(refusal);
    this.#waiting.push(refusal);
    this.#waitingBytes += bytes;
    return true;
  }

  /** Call as a write of all that was admitted begins. Call the result once it has succeeded. */
  beginWrite(): (beganFile: boolean) => void {
    const count = this.#waiting.length;
    return (beganFile) => {
      if (beganFile) {
        this.#byUser.clear();
        this.#total = 0;
        for (const refusal of this.#waiting) this.#count(refusal);
      }
      for (const { bytes } of this.#waiting.splice(0, count)) this.#waitingBytes -= bytes;
    };
  }

  #count({ user, bytes }: Refusal): void {
    // A copy, since a string cut from a SIP message keeps the whole message in memory.
    const known = this.#byUser.get(user);
    this.#byUser.set(known === undefined ? Buffer.from(user).toString() : user, (known ?? 0) + bytes);
    this.#total += bytes;
  }
}

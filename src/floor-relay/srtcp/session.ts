/** One endpoint's SRTCP keys and replay windows. The MKI is the key's 4-octet ID (TS 33.180 9.4). */
import type { FloorKey, SavedSrtcp } from '../relay.js';
import {
  CLEAR_OCTETS,
  INDEX_OCTETS,
  TAG_OCTETS,
  deriveSessionKeys,
  indexOf,
  seal,
  unseal,
  type SessionKeys,
} from './packet.js';

export type SrtcpFault = 'too-short' | 'unknown-key' | 'replay' | 'authentication';

const MKI_OCTETS = 4;
const WINDOW = 128;
const WINDOW_MASK = (1n << BigInt(WINDOW)) - 1n;
/** Only a holder of the key can add one. Past this, the stream heard from longest ago is forgotten. */
const MOST_STREAMS = 256;

/** RFC 3711 3.3.2. Bit n of `seen` stands for the index `highest - n`. */
interface ReplayWindow {
  readonly highest: number;
  readonly seen: bigint;
}

function isReplay({ highest, seen }: ReplayWindow, index: number): boolean {
  const age = highest - index;
  return age >= WINDOW || (age >= 0 && ((seen >> BigInt(age)) & 1n) === 1n);
}

function advance({ highest, seen }: ReplayWindow, index: number): ReplayWindow {
  if (index <= highest) return { highest, seen: seen | (1n << BigInt(highest - index)) };
  return { highest: index, seen: ((seen << BigInt(Math.min(index - highest, WINDOW))) | 1n) & WINDOW_MASK };
}

const NOTHING_SEEN: ReplayWindow = { highest: -1, seen: 0n };

interface KeyState extends FloorKey {
  derived?: SessionKeys;
  readonly windows: Map<number, ReplayWindow>;
}

function sessionKeys(state: KeyState): SessionKeys {
  return (state.derived ??= deriveSessionKeys(state.masterKey, state.masterSalt));
}

export class SrtcpSession {
  #keys: readonly KeyState[] = [];

  /** The same object for as long as the same key sends. */
  get sendingKey(): FloorKey | undefined {
    return this.#keys[0];
  }

  /** The first key sends, and any of them receives. A key that stays keeps its replay windows. */
  setKeys(keys: readonly FloorKey[]): void {
    this.#keys = keys.map(
      ({ id, masterKey, masterSalt }) =>
        this.#keys.find(
          (old) => old.id === id && old.masterKey.equals(masterKey) && old.masterSalt.equals(masterSalt),
        ) ?? {
          id,
          masterKey: Buffer.from(masterKey),
          masterSalt: Buffer.from(masterSalt),
          windows: new Map(),
        },
    );
  }

  saveWindows(): SavedSrtcp['received'] {
    return this.#keys.flatMap(({ id, windows }) =>
      [...windows].map(([ssrc, { highest }]) => ({ keyId: id, ssrc, highest })),
    );
  }

  /** Every index up to the highest counts as seen. */
  restoreWindows(received: SavedSrtcp['received']): void {
    for (const { keyId, ssrc, highest } of received)
      this.#keys.find(({ id }) => id === keyId)?.windows.set(ssrc, { highest, seen: WINDOW_MASK });
  }

  /** The caller sees to it that no index is used twice with one key and SSRC. */
  protect(packet: Buffer, index: number): Buffer {
    const [key] = this.#keys;
    if (key === undefined) throw new Error('there is no SRTCP key to send with');
    const mki = Buffer.allocUnsafe(MKI_OCTETS);
    mki.writeUInt32BE(key.id);
    return Buffer.concat([seal(sessionKeys(key), packet, index), mki]);
  }

  /** `isOwn` tells a packet of ours that has come back, which would otherwise pass: both directions share the key. */
  unprotect(datagram: Buffer, isOwn?: (ssrc: number, index: number) => boolean): Buffer | SrtcpFault {
    if (datagram.length < CLEAR_OCTETS + TAG_OCTETS + INDEX_OCTETS + MKI_OCTETS) return 'too-short';
    const id = datagram.readUInt32BE(datagram.length - MKI_OCTETS);
    const key = this.#keys.find((candidate) => candidate.id === id);
    if (key === undefined) return 'unknown-key';
    const sealed = datagram.subarray(0, -MKI_OCTETS);
    const ssrc = sealed.readUInt32BE(4);
    const index = indexOf(sealed);
    const window = key.windows.get(ssrc) ?? NOTHING_SEEN;
    if (isReplay(window, index) || isOwn?.(ssrc, index)) return 'replay';
    const packet = unseal(sessionKeys(key), sealed);
    if (packet === undefined) return 'authentication';
    key.windows.delete(ssrc);
    key.windows.set(ssrc, advance(window, index));
    const [oldest] = key.windows.keys();
    if (key.windows.size > MOST_STREAMS && oldest !== undefined) key.windows.delete(oldest);
    return packet;
  }
}

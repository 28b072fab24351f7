/** The addresses of one peer in order of preference: those configured, and those that DNS gives for its domains. */
import { formatHop, type Hop, type PeerAddress } from '../../runtime/address.js';
import type { Timer } from '../../runtime/clock.js';
import { describeError } from '../../runtime/errors.js';
import { randomUint32 } from '../../runtime/random.js';
import { locate, type Located, type NameService, type Reach } from './locate.js';
import { ProbedAddress, type AddressHealth, type ProbeOptions } from './probed-address.js';

export interface AddressListOptions extends ProbeOptions {
  /** In order of preference; at least one. */
  readonly hops: readonly PeerAddress[];
  /** Needed where one of `hops` is a domain to look up. */
  readonly dns?: {
    readonly names: NameService;
    readonly refreshMs: number;
    /** A look-up has failed for a new reason, or (`undefined`) works again. */
    readonly onFault: (domain: string, fault: string | undefined) => void;
  };
}

interface Ranked extends Omit<Located, 'hop'> {
  readonly address: ProbedAddress;
}

/** One item of the peer's `address`. */
interface Entry {
  readonly configured: PeerAddress;
  found: readonly Ranked[];
  fault?: string | undefined;
  refresh?: Timer;
}

const RETRY_MS = 5000;

/** RFC 2782: a weight of 0 leaves a very small chance. */
function pickByWeight(equals: readonly Ranked[]): ProbedAddress | undefined {
  const share = ({ weight }: Ranked): number => weight || 0.001;
  let point = (randomUint32() / 2 ** 32) * equals.reduce((sum, each) => sum + share(each), 0);
  return (equals.find((each) => (point -= share(each)) < 0) ?? equals[0])?.address;
}

export class AddressList {
  /** Present until the first look-ups have ended. */
  firstLookup: Promise<unknown> | undefined;
  readonly #options: AddressListOptions;
  readonly #entries: readonly Entry[];
  readonly #first: Hop;
  #closed = false;

  constructor(options: AddressListOptions) {
    const [first] = options.hops;
    if (first === undefined) throw new RangeError('a peer needs at least one address');
    this.#options = options;
    this.#first = first;
    this.#entries = options.hops.map((configured) => ({
      configured,
      found: configured.lookup
        ? []
        : [{ address: new ProbedAddress(configured, options), rank: 0, weight: 0 }],
    }));
  }

  /** Best first. */
  get all(): ProbedAddress[] {
    return this.#entries.flatMap(({ found }) => found.map(({ address }) => address));
  }

  /** The best that is not known to be down. It is a domain while DNS has given nothing. */
  get preferred(): Hop {
    const { all } = this;
    return (all.find(({ usable }) => usable) ?? all[0])?.hop ?? this.#first;
  }

  /** A domain that has no address stands for itself, so that its fault shows. */
  health(): AddressHealth[] {
    return this.#entries.flatMap(({ configured, found, fault }): AddressHealth[] => {
      if (found.length > 0) return found.map(({ address }) => address.health);
      return [
        { hop: configured, state: fault ? 'down' : 'unknown', detail: fault ?? 'it is being looked up' },
      ];
    });
  }

  /** Where to send a request that has been to `tried` already. Addresses that are down come last. */
  choose(tried: readonly ProbedAddress[]): ProbedAddress | undefined {
    for (const usable of [true, false]) {
      for (const { found } of this.#entries) {
        const left = found.filter(({ address }) => address.usable === usable && !tried.includes(address));
        if (left.length === 1) return left[0]?.address;
        if (left.length > 1) return pickByWeight(left.filter(({ rank }) => rank === left[0]?.rank));
      }
    }
    return undefined;
  }

  start(): void {
    for (const address of this.all) address.start();
    const lookups = this.#entries
      .filter(({ configured }) => configured.lookup)
      .map((entry) => this.#lookUp(entry));
    if (lookups.length > 0)
      this.firstLookup = Promise.all(lookups).then(() => (this.firstLookup = undefined));
  }

  close(): void {
    this.#closed = true;
    for (const address of this.all) address.close();
    for (const { refresh } of this.#entries) refresh?.cancel();
  }

  /** What was found before stays in use while DNS fails or has nothing: an old address is better than none. */
  async #lookUp(entry: Entry): Promise<void> {
    const { dns, clock } = this.#options;
    if (dns === undefined) throw new TypeError('a domain needs a name service');
    let located: Located[] = [];
    let fault: string | undefined;
    try {
      located = await locate(entry.configured, dns.names, this.#reach());
      if (located.length === 0) fault = 'DNS has no server for it that this interface can reach';
    } catch (error) {
      fault = `DNS did not answer: ${describeError(error)}`;
    }
    if (this.#closed) return;
    if (fault === undefined) this.#replace(entry, located);
    if (fault !== entry.fault) dns.onFault(entry.configured.host, fault);
    entry.fault = fault;
    const waitMs = fault === undefined ? dns.refreshMs : Math.min(RETRY_MS, dns.refreshMs);
    entry.refresh = clock.after(waitMs, () => void this.#lookUp(entry));
  }

  /** An address that is still listed keeps its health. */
  #replace(entry: Entry, located: readonly Located[]): void {
    const before = new Map(entry.found.map(({ address }) => [formatHop(address.hop), address]));
    const after = new Map<string, Ranked>();
    for (const { hop, rank, weight } of located) {
      const key = formatHop(hop);
      if (after.has(key)) continue;
      const address = before.get(key) ?? new ProbedAddress(hop, this.#options);
      if (!before.delete(key)) address.start();
      after.set(key, { address, rank, weight });
    }
    for (const gone of before.values()) gone.close();
    entry.found = [...after.values()];
  }

  /** A drachtio server that is not connected has told us no addresses, and then the usual ones are assumed. */
  #reach(): Reach {
    const own = this.#options.engine.addresses;
    if (own.length === 0) return { transports: ['udp', 'tcp'], families: [4] };
    return {
      transports: own.map(({ transport }) => transport),
      families: [...new Set(own.map(({ host }) => (host.includes(':') ? 6 : 4)))],
    };
  }
}

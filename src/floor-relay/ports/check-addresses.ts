import type { MediaConfig } from '../../config/sections/media.js';
import { UsageError, describeError } from '../../runtime/errors.js';
import type { Emit } from '../../telemetry/events.js';
import { DgramSockets } from '../sockets/dgram-sockets.js';
import { isUnicast } from './addresses.js';
import type { Network } from './network.js';

/** Throws `UsageError` for a media address that cannot be bound or advertised. Warns if DSCP cannot be set. */
export async function checkAddresses(network: Network, { dscp }: MediaConfig, emit: Emit): Promise<void> {
  for (const { address, advertise, key } of network.addresses) {
    if (!isUnicast(advertise)) {
      throw new UsageError(
        `${key}.advertise: expected the address that peers send media to; ${advertise} cannot go in SDP`,
      );
    }
    const sockets = new DgramSockets();
    const probe = await sockets
      .bind({ address, port: 0 }, dscp.speech || dscp.floor)
      .catch((error: unknown) => {
        throw new UsageError(
          `${key}.address: ${address} is not an address of this host (${describeError(error)}). ` +
            `Behind NAT, give the host's own address here and the public one as ${key}.advertise`,
        );
      });
    probe.close();
    if (sockets.markingFault === undefined) continue;
    const message = `media on ${address} carries no DSCP: ${describeError(sockets.markingFault)}`;
    emit({ type: 'notice', level: 'warn', message });
  }
}

import { formatHostPort } from '../runtime/address.js';
import type { ConfigValues } from './schema.js';

/**
 * Names each place at which this node's calls can be reached. A process that has one of a dead node's places is its
 * successor. The media address is part of each name, since nodes on different hosts may all listen on 0.0.0.0 or on
 * loopback. A port that the system chooses is no place to come back to.
 */
export function nodeAddresses({ interfaces, media }: ConfigValues): string[] {
  return Object.values(interfaces).flatMap((section) => {
    const { address, advertise = address } = section.media ?? media;
    const ports = section.drachtio ? [section.drachtio] : (section.listen ?? []);
    const places = ports.filter(({ port }) => port !== 0).map(({ host, port }) => formatHostPort(host, port));
    return [...new Set(places)].map((place) => `${place} with media at ${advertise}`);
  });
}

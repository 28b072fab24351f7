/**
 * Puts the lab's gateway between two servers. A second gateway stands in for the agency's own participating server:
 *
 *   clients <--> participating function <--> gateway on the boundary <--> controlling server
 */
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parse, stringify } from 'yaml';
import { loadConfig } from '../config/load.js';
import type { Config } from '../config/schema.js';
import { ACTIONS } from '../policy/question.js';
import { formatHop } from '../runtime/address.js';
import type { Document } from './cast.js';
import { merge, type GatewayHandle, type StartGateway } from './testbed.js';

/** The boundary's name for the agency's own server, and for the interface toward it. */
const OWN = { peer: 'metro', interface: 'own' } as const;
const LOOPBACK = '127.0.0.1';

/** Each gateway must know the other's address when it starts, so one of the two is chosen beforehand. */
async function unusedPort(): Promise<number> {
  const socket = createSocket('udp4');
  await once(socket.bind(0, LOOPBACK), 'listening');
  const { port } = socket.address();
  await new Promise<void>((resolve) => socket.close(resolve));
  return port;
}

async function read(directory: string, name: string): Promise<Document> {
  return parse(await readFile(join(directory, name), 'utf8')) as Document;
}

async function load(directory: string, name: string, document: Document): Promise<Config> {
  await writeFile(join(directory, name), stringify(document, { aliasDuplicateObjects: false }));
  return loadConfig(join(directory, name));
}

/**
 * Splits the lab's configuration between the two. The one on the boundary has the lab's policy, its sinks and its
 * console, and is the one that is given. The hop between them is protected if the controlling server's is.
 */
export function twoInARow<G extends GatewayHandle>(startGateway: StartGateway<G>): StartGateway<G> {
  return async (config, options) => {
    const { directory, identity, peers, keys, media } = config;
    const whole = await read(directory, 'gateway.yaml');
    const middle = media.ports.first + 2 * Math.floor((media.ports.last - media.ports.first) / 4);
    const inner = formatHop({ transport: 'udp', host: LOOPBACK, port: await unusedPort() });
    const isProtected = keys.provisioned.some(({ peer }) => peer !== undefined);
    const spk = { id: '3000abcd', key: randomBytes(16).toString('hex') };
    const innerKeys = (peer: string): Document[] => (isProtected ? [{ ...spk, peer }] : []);
    const innerHop = {
      sources: [LOOPBACK],
      identity,
      dialect: 'standard',
      probe: '0s',
      protection: { required: isProtected },
    };

    const boundary = await startGateway(
      await load(
        directory,
        'boundary.yaml',
        merge(whole, {
          interfaces: { access: undefined, [OWN.interface]: { listen: [`udp://${LOOPBACK}:0`] } },
          media: { ports: `${middle}-${media.ports.last}` },
          peers: {
            'metro-ims': undefined,
            [OWN.peer]: {
              role: 'participating',
              interface: OWN.interface,
              address: inner,
              serves: peers['metro-ims']?.serves,
              ...innerHop,
            },
          },
          keys: {
            provisioned: [
              ...keys.provisioned.filter(({ peer }) => peer !== undefined),
              ...innerKeys(OWN.peer),
            ],
            kms: undefined,
          },
          authorisation: undefined,
        }),
      ),
      options,
    );
    try {
      const { users, groups } = await read(directory, 'policy.yaml');
      const rules = [{ name: 'the-boundary-decides', effect: 'allow', actions: [...ACTIONS] }];
      await writeFile(
        join(directory, 'participating-policy.yaml'),
        stringify({ version: 1, users, groups, rules }),
      );
      const own = merge(merge(whole, { interfaces: { boundary: undefined }, http: undefined }), {
        interfaces: { boundary: { listen: [inner] } },
        media: { ports: `${media.ports.first}-${middle - 1}` },
        http: { listen: `${LOOPBACK}:0` },
        peers: { county: { ...innerHop, address: boundary.addresses(OWN.interface).map(formatHop) } },
        keys: {
          provisioned: [...keys.provisioned.filter(({ peer }) => peer === undefined), ...innerKeys('county')],
        },
        policy: 'participating-policy.yaml',
        state: { directory: 'participating-state' },
      });
      const participating = await startGateway(await load(directory, 'participating.yaml', own), {
        clock: options.clock,
      });
      return {
        ...boundary,
        addresses: (name) => (name === 'access' ? participating : boundary).addresses(name),
        close: async () => {
          await participating.close();
          await boundary.close();
        },
      };
    } catch (error) {
      await boundary.close();
      throw error;
    }
  };
}

import { isIP } from 'node:net';
import { UsageError } from '../../runtime/errors.js';
import { Station } from '../peer/station.js';
import { hopKeys } from '../protection.js';
import { LabServer } from '../server/server.js';
import type { LabFile } from './lab-file.js';

/** Runs the lab's controlling server alone, where the file says the server is. It talks only to the file's gateway. */
export async function serveApart(file: LabFile, isProtected: boolean): Promise<{ close(): Promise<void> }> {
  const { address, identity, spk } = file.server;
  if (isIP(address.host) === 0) throw new UsageError('server.address: expected an IP address to listen on');
  const station = new Station({ listen: address });
  station.gateway = { ...file.listen, host: file.advertise ?? file.listen.host };
  const server = new LabServer(station, { id: identity, serviceId: file.identity });
  server.behaviour.requireAffiliation = true;
  for (const group of Object.values(file.groups))
    server.members.set(group, [file.users.a.id, file.users.b.id]);
  if (isProtected && spk) server.keys = hopKeys(spk, identity, file.identity);
  await station.start();
  return {
    async close(): Promise<void> {
      server.hangUp();
      server.close();
      await station.close();
    },
  };
}

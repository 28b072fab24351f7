/** A drachtio server with the least application that joins two legs. Both processes count. */
import { fileURLToPath } from 'node:url';
import { DrachtioServer } from '../../test/support/drachtio-server.js';
import { Program } from '../support/processes.js';
import type { Subject } from './subject.js';

export async function startDrachtio(): Promise<Subject> {
  const server = await DrachtioServer.start();
  const application = new Program(process.execPath, [
    fileURLToPath(new URL('./drachtio-b2bua.js', import.meta.url)),
    JSON.stringify(server.config),
  ]);
  await application.until(() => application.output.includes('connected'));
  return {
    name: 'bare drachtio',
    calls: 'plain',
    host: server.config.host,
    port: server.sipPort,
    pids: [server.pid ?? 0, application.pid],
    async stop() {
      await application.stop();
      await server.stop();
    },
  };
}

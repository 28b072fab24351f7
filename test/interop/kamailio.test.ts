/** The main flow with Kamailio as a record-routing proxy on each side of the gateway. */
import t from 'tap';
import { formatHop, type Hop } from '../../src/runtime/address.js';
import { freePort } from '../support/free-port.js';
import { startKamailio } from '../support/kamailio.js';
import { runMainFlow } from '../support/main-flow.js';
import { GROUPS, refusal, startRig } from '../support/rig.js';

const uriOf = ({ host, port, transport }: Hop) => `sip:${host}:${port};transport=${transport}`;

/** It stays in every dialog, and refuses a request that is malformed or does not follow the route set. */
function proxy(own: Hop, gateway: Hop, peer: Hop, password?: string) {
  const challenge = `if ($hdr(Via) =~ ":${gateway.port};" && !is_method("ACK")) {
    if (!pv_auth_check("county", "${password}", "0", "0")) { auth_challenge("county", "1"); exit; }
    consume_credentials();
  }`;
  return `
listen=udp:${own.host}:${own.port}
listen=tcp:${own.host}:${own.port}
${['tm', 'sl', 'rr', 'pv', 'maxfwd', 'textops', 'siputils', 'sanity', 'auth'].map((name) => `loadmodule "${name}.so"`).join('\n')}
request_route {
  if (!mf_process_maxfwd_header("70")) { sl_send_reply("483", "Too Many Hops"); exit; }
  if (!sanity_check("17895", "7")) exit;
  if (is_method("CANCEL")) { if (t_check_trans()) t_relay(); exit; }
  ${password ? challenge : ''}
  if (has_totag()) {
    if (loose_route() || (is_method("ACK") && t_check_trans())) t_relay();
    else sl_send_reply("404", "Not Along The Route");
    exit;
  }
  record_route();
  if ($hdr(Via) =~ ":${gateway.port};") $du = "${uriOf(peer)}";
  else $du = "${uriOf(gateway)}";
  t_relay();
}`;
}

for (const transport of ['udp', 'tcp'] as const) {
  for (const preEstablished of [true, false]) {
    t.test(
      `${preEstablished ? 'over a pre-established session' : 'on demand'}, by ${transport}`,
      async (t) => {
        const place = async (): Promise<Hop> => ({ transport, host: '127.0.0.1', port: await freePort() });
        const proxies = { access: await place(), boundary: await place() };
        const peers = {
          'metro-ims': { address: formatHop(proxies.access) },
          county: { address: formatHop(proxies.boundary) },
        };
        const rig = await startRig(t, { transport, config: { peers } });
        for (const [station, own] of [
          [rig.core, proxies.access],
          [rig.server.station, proxies.boundary],
        ] as const) {
          await startKamailio(t, proxy(own, station.gateway, station.address), own.port);
          station.gateway = own;
        }

        await runMainFlow(t, rig, { preEstablished });

        for (const [party, own] of [
          [rig.bob, proxies.access],
          [rig.server, proxies.boundary],
        ] as const) {
          const requests = ['INVITE', 'ACK', 'BYE'].map((method) => party.allReceived(method));
          t.ok(requests.every((some) => some.length > 0));
          const direct = requests
            .flat()
            .filter((request) => !request.header('Via').includes(`:${own.port};`));
          t.same(direct, [], `every request reached ${party.name} through Kamailio`);
        }
      },
    );
  }
}

for (const password of ['secret', 'wrong']) {
  t.test(`a proxy challenges every request, and the configured password is ${password}`, async (t) => {
    const own: Hop = { transport: 'udp', host: '127.0.0.1', port: await freePort() };
    const county = { address: formatHop(own), credentials: { username: 'metro', password } };
    const rig = await startRig(t, { config: { peers: { county } } });
    const { station } = rig.server;
    await startKamailio(t, proxy(own, station.gateway, station.address, 'secret'), own.port);
    station.gateway = own;
    if (password === 'secret') await runMainFlow(t, rig);
    else t.notMatch(String((await refusal(rig.alice.call(GROUPS.mutualAid))).status), /40[17]/);
    t.ok(rig.eventsOf('sip').some(({ traffic }) => traffic.bytes.includes('SIP/2.0 407')));
  });
}

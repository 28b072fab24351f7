/** Kamailio as a stateful proxy, with rtpengine relaying each call's media. */
import { mkdtemp, writeFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import type { Settings } from '../support/bench.js';
import { Program, installed } from '../support/processes.js';
import { SUBJECT_HOST, SUBJECT_PORT, type Subject } from './subject.js';

const CONTROL_PORT = 2223;

const KAMAILIO = installed('kamailio');
export const RTPENGINE = KAMAILIO && installed('rtpengine');

/** The routing of Kamailio's stock configuration, less what a proxy between two known peers has no use for. */
const SCRIPT = `#!KAMAILIO
debug=0
log_stderror=yes
children=${availableParallelism()}
disable_tcp=yes
auto_aliases=no
dns=no
rev_dns=no
maxbuffer=4194304
listen=udp:${SUBJECT_HOST}:${SUBJECT_PORT}

${['tm', 'tmx', 'sl', 'rr', 'pv', 'maxfwd', 'textops', 'siputils', 'sanity'].map((name) => `loadmodule "${name}.so"`).join('\n')}
loadmodule "rtpengine.so"
modparam("rtpengine", "rtpengine_sock", "udp:${SUBJECT_HOST}:${CONTROL_PORT}")

request_route {
  if (!mf_process_maxfwd_header("10")) { sl_send_reply("483", "Too Many Hops"); exit; }
  if (!sanity_check("17895", "7")) exit;
  if (!is_method("ACK")) {
    if (t_precheck_trans()) { t_check_trans(); exit; }
    t_check_trans();
  }
  if (!has_totag()) record_route();
  else if (!loose_route()) { sl_send_reply("404", "Not Here"); exit; }
  if (is_method("INVITE|BYE")) rtpengine_manage("replace-origin ICE=remove");
  if (is_method("INVITE")) t_on_reply("ANSWER");
  if (!t_relay()) sl_reply_error();
}

onreply_route[ANSWER] {
  if (status == "200") rtpengine_manage("replace-origin ICE=remove");
}
`;

async function startKamailio(settings: Settings): Promise<Subject> {
  const folder = await mkdtemp(join(settings.folder, 'kamailio-'));
  const file = join(folder, 'kamailio.cfg');
  await writeFile(file, SCRIPT);
  const program = new Program(String(KAMAILIO), [
    '-DD',
    '-E',
    '-m',
    '512',
    '-f',
    file,
    '-Y',
    folder,
    '-w',
    folder,
  ]);
  await program.listening(SUBJECT_HOST, SUBJECT_PORT);
  return {
    name: 'Kamailio',
    calls: 'plain',
    host: SUBJECT_HOST,
    port: SUBJECT_PORT,
    pids: [program.pid],
    stop: () => program.stop(),
  };
}

/** rtpengine forwards in user space (`--table=-1`), as the gateway does, and marks its packets alike. */
export async function startRtpengine(settings: Settings): Promise<Subject> {
  const relay = new Program(String(RTPENGINE), [
    ...['--config-file=none', '--foreground', '--log-stderr', '--log-level=3', '--table=-1', '--tos=184'],
    ...[`--interface=${SUBJECT_HOST}`, `--listen-ng=${SUBJECT_HOST}:${CONTROL_PORT}`],
    ...['--port-min=20000', '--port-max=55999', '--delete-delay=0', '--timeout=3600'],
  ]);
  await relay.listening(SUBJECT_HOST, CONTROL_PORT);
  const proxy = await startKamailio(settings);
  return {
    ...proxy,
    name: 'Kamailio with rtpengine',
    pids: [...proxy.pids, relay.pid],
    async stop() {
      await proxy.stop();
      await relay.stop();
    },
  };
}

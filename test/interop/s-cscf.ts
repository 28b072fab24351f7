/** A Kamailio configuration that plays the S-CSCF's side of the ISC interface (TS 24.229 5.4). */
import type { Hop } from '../../src/runtime/address.js';
import { sipUriOf } from '../support/deploy.js';

export const SCSCF_NAME = 'scscf.ims.test';

export interface Scscf {
  own: Hop;
  gateway: Hop;
  /** Where every client is. */
  clients: Hop;
  /** The gateway's identity. */
  service: string;
  /** A copy of Kamailio's empty text database. */
  database: string;
  /** An identity whose registration lists a second one. Kamailio's reg event knows no sets, so it is refused for this one. */
  set: readonly [string, string];
}

const MODULES =
  'tm tmx sl rr pv maxfwd textops siputils sanity db_text usrloc registrar uac tcpops presence presence_reginfo pua pua_reginfo';

export function scscfConfiguration({ own, gateway, clients, service, database, set }: Scscf) {
  const self = `sip:127.0.0.1:${own.port}`;
  return `
listen=udp:127.0.0.1:${own.port}
listen=tcp:127.0.0.1:${own.port}
alias=${SCSCF_NAME}:${own.port}
${MODULES.split(' ')
  .map((name) => `loadmodule "${name}.so"`)
  .join('\n')}
modparam("pv", "shvset", "connection=i:0")
modparam("usrloc", "use_domain", 1)
modparam("uac", "restore_mode", "none")
modparam("presence|pua", "db_url", "text://${database}")
modparam("presence", "server_address", "${sipUriOf({ ...own, host: SCSCF_NAME })}")
modparam("presence", "subs_db_mode", 0)
modparam("presence", "notifier_processes", 0)
modparam("pua", "db_mode", 0)
modparam("pua_reginfo", "default_domain", "ims.metro.example.org")
modparam("pua_reginfo", "server_address", "${self}")
modparam("pua_reginfo", "outbound_proxy", "${self}")

request_route {
  if (!mf_process_maxfwd_header("70")) { sl_send_reply("483", "Too Many Hops"); exit; }
  if (!sanity_check("17895", "7")) exit;
  if (is_method("CANCEL")) { if (t_check_trans()) t_relay(); exit; }
  if ($hdr(Event) == "reg") route(REG_EVENT);
  if (has_totag()) {
    if (loose_route() || (is_method("ACK") && t_check_trans())) t_relay();
    else sl_send_reply("404", "Not Along The Route");
    exit;
  }
  if (is_method("OPTIONS")) {
    if ($hdr(Subject) == "close") tcp_close_connection("$shv(connection)");
    sl_send_reply("200", "OK");
    exit;
  }
  if (is_method("REGISTER")) route(REGISTER);

  if (is_method("INVITE|SUBSCRIBE")) record_route_advertised_address("${SCSCF_NAME}:${own.port}");
  if ($hdr(Via) =~ ":${gateway.port};") {
    if (!($hdr(Route) =~ "^<sip:${SCSCF_NAME}:${own.port};lr;orig>$")) { sl_send_reply("403", "No Orig Route"); exit; }
    remove_hf("Route");
    $du = "${sipUriOf(clients)}";
  } else {
    # The initial filter criteria: to the application server, with the way back.
    insert_hf("Route: <${sipUriOf(gateway)};lr>, <sip:odi@${SCSCF_NAME}:${own.port};lr>\\r\\n");
    append_hf("P-Served-User: <$ai>;sescase=orig;regstate=reg\\r\\n");
    append_hf("P-Charging-Vector: icid-value=icid-$ci;icid-generated-at=127.0.0.1;orig-ioi=ims.test\\r\\n");
    $du = "${sipUriOf(gateway)}";
    t_on_reply("FROM_GATEWAY");
  }
  t_relay();
}

onreply_route[FROM_GATEWAY] {
  if (proto == TCP) $shv(connection) = $conid;
}

route[REG_EVENT] {
  if ($tu == "${set[0]}" && is_method("SUBSCRIBE")) { sl_send_reply("403", "Forbidden"); exit; }
  t_newtran();
  if (is_method("PUBLISH")) handle_publish();
  else handle_subscribe();
  exit;
}

route[REGISTER] {
  if ($hdr(Subject) == "by the network") {
    unregister("location", "$tu");
    sl_send_reply("200", "OK");
    exit;
  }
  save("location");
  $uac_req(all) = $null;
  $uac_req(method) = "REGISTER";
  $uac_req(ruri) = "${service}";
  $uac_req(ouri) = "${sipUriOf(gateway)}";
  $uac_req(furi) = "sip:${SCSCF_NAME}";
  $uac_req(turi) = $tu;
  $var(more) = "";
  if ($tu == "${set[0]}") $var(more) = "P-Associated-URI: <${set[0]}>, <${set[1]}>\\r\\n";
  $uac_req(hdrs) = "Contact: <sip:${SCSCF_NAME}>\\r\\nExpires: 600\\r\\nContent-Type: message/sip\\r\\n" + $var(more);
  $uac_req(body) = $mb;
  uac_req_send();
  exit;
}`;
}

/*
 * An SRTCP endpoint made of libsrtp2 alone.
 *
 *     srtcp-peer protect|unprotect MKI KEY_AND_SALT [MKI KEY_AND_SALT] < packets
 *
 * Arguments and packets are in hex, one packet to a line. Each line of output is the result, or libsrtp's status.
 */
#include <srtp2/srtp.h>
#include <stdio.h>
#include <string.h>

#define MOST_KEYS 2
#define LARGEST_PACKET 2048

static int from_hex(const char *text, unsigned char *octets, int room) {
  int count = 0;
  while (count < room && sscanf(text + 2 * count, "%2hhx", octets + count) == 1) count++;
  return count;
}

int main(int argc, char **argv) {
  static unsigned char material[MOST_KEYS][SRTP_AES_GCM_128_KEY_LEN_WSALT], mki[MOST_KEYS][4];
  static srtp_master_key_t keys[MOST_KEYS], *key_list[MOST_KEYS];
  static srtp_policy_t policy;
  static char line[2 * LARGEST_PACKET + 2];
  static _Alignas(4) unsigned char packet[LARGEST_PACKET + SRTP_MAX_TRAILER_LEN + 4];
  srtp_t session;

  int count = (argc - 2) / 2;
  if (count < 1 || count > MOST_KEYS) return 2;
  int protect = strcmp(argv[1], "protect") == 0;
  for (int n = 0; n < count; n++) {
    keys[n].mki_size = from_hex(argv[2 + 2 * n], mki[n], sizeof mki[n]);
    from_hex(argv[3 + 2 * n], material[n], sizeof material[n]);
    keys[n].mki_id = mki[n];
    keys[n].key = material[n];
    key_list[n] = &keys[n];
  }
  srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
  srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
  policy.ssrc.type = protect ? ssrc_any_outbound : ssrc_any_inbound;
  policy.keys = key_list;
  policy.num_master_keys = count;
  if (srtp_init() != srtp_err_status_ok || srtp_create(&session, &policy) != srtp_err_status_ok) return 1;

  while (fgets(line, sizeof line, stdin)) {
    int length = from_hex(line, packet, LARGEST_PACKET);
    srtp_err_status_t status = protect ? srtp_protect_rtcp_mki(session, packet, &length, 1, 0)
                                       : srtp_unprotect_rtcp_mki(session, packet, &length, 1);
    if (status != srtp_err_status_ok) printf("status %d", status);
    else for (int at = 0; at < length; at++) printf("%02x", packet[at]);
    putchar('\n');
  }
  return 0;
}

# NOT RUN. It follows openMCX's documentation and source code, and the gateway has never been connected to that server.
version: 1
description: The openMCX server. Written from its documentation, and not run against it.
extends: standard

floor:
  header-ssrc: stable
  messages:
    floor-granted:
      require: [duration, ssrc, floor-priority]
    floor-taken:
      require: [sequence-number, ssrc]

signalling:
  short-expires: accept
  sdp:
    floor-ssrc: always # it refuses SDP without mc_floor_ssrc
    single-format: true # and an m=audio line with a second payload type
    echo-priority: true # it offers mc_priority=0, and ends the call if the answer says anything else
  protection:
    canonicalisation: exclusive

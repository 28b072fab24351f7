version: 1
description: A Release 15 or 16 peer. It knows floor fields 0 to 20.
extends: standard

floor:
  release: 15
  unknown-fields: drop
  queueing: negotiated
  indicator:
    add: special-calls # to this peer, a message without one belongs to a normal call

signalling:
  sdp:
    omit: [mc_floor_ssrc] # only later releases define it

version: 1
description: A peer that refuses a message with an expected field missing, or anything that it does not know.
extends: standard

floor:
  unknown-fields: drop
  header-ssrc: stable
  queueing: negotiated
  indicator:
    add: always
    normal-bit: exclusive
  messages:
    floor-granted:
      require: [duration, ssrc, floor-priority]
    floor-taken:
      require: [sequence-number, ssrc]
    floor-idle:
      require: [sequence-number]
    floor-deny:
      require: [reject-cause]
    floor-revoke:
      require: [reject-cause]
    floor-queue-position-info:
      require: [queue-info]
    floor-ack:
      require: [source]

signalling:
  exact-modes: true
  sdp:
    unknown-parameters: drop
  multipart:
    unknown-parts: drop

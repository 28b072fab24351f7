# Inferred from reading one public copy of the MCOP SDK. Not tried against the running client.
version: 1
description: The MCOP open-source client, which discards a whole message over one field that it does not expect.
extends: rel13

floor:
  drop-fields: [track-info] # it counts this field's length its own way
  acks:
    message-type-bit: set
  priority:
    max: 9 # its priorities have one digit
  indicator:
    add: always # it forgets bit A once a message comes without the field
    omitted: true
  messages:
    floor-request:
      allow: [floor-priority, user-id, floor-indicator]
    floor-granted:
      allow: [floor-priority, duration, user-id, queue-size, floor-indicator, ssrc]
    floor-taken:
      allow: [granted-party-id, permission-to-request, user-id, sequence-number, floor-indicator, ssrc]
      # Its parser never gets past an SSRC that comes before Permission to Request the Floor.
      require: [permission-to-request]
      order: [granted-party-id, permission-to-request]
    floor-deny:
      allow: [reject-cause, user-id]
    floor-release:
      allow: [user-id, floor-indicator]
    floor-idle:
      allow: [sequence-number, floor-indicator]
    floor-revoke:
      allow: [reject-cause]
    floor-queue-position-request:
      allow: [user-id]
    floor-queue-position-info:
      allow: [queue-info, user-id, queued-user-id]
    floor-ack:
      allow: [source, message-type]

signalling:
  pre-established: false # it never handles Connect
  exact-modes: true
  sdp:
    max-priority: 9 # it reads one digit, so 15 would become 1
    unknown-parameters: drop
  multipart:
    quote-boundary: false
    type-parameters: false # it compares a part's whole Content-Type
    blank-lines: false # it ends a part at the first one
